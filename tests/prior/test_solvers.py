"""The manual's recipes work in the real deepinv, sigpy and pylops."""

import importlib.util
import re
from pathlib import Path

import numpy as np
import pytest
import torch

from qdwt import WaveletPrior
from scripts.benchmark_inverse.peers import TotalVariation, import_deepinv

pytestmark = pytest.mark.slow

PAGE = Path(__file__).parents[2] / "docs/inverse-problems.md"


def run_recipe(library):
    """The variables that the code under that heading leaves."""
    if importlib.util.find_spec(library) is None:
        pytest.skip(f"{library} is not installed")
    if library == "deepinv":
        import_deepinv()
    section, names = PAGE.read_text("utf-8").partition(f"\n### {library}\n")[2].partition("\n##")[0], {}
    exec("".join(re.findall(r"^```py\n(.*?)^```", section, re.MULTILINE | re.DOTALL)), names)
    return names


def psnr(x, clean):
    return -10 * np.log10(np.mean(abs(np.asarray(x - clean)) ** 2))


@pytest.fixture(scope="module")
def inpainting():
    torch.manual_seed(0)
    return run_recipe("deepinv")


def test_deepinv(inpainting):
    assert psnr(inpainting["restored"], inpainting["clean"]) > 26


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("PGD", {}),
        ("PGD", {"g_first": True}),
        ("ADMM", {}),
        ("DRS", {}),
        ("HQS", {}),
        ("GD", {}),
        ("PMD", {}),
        ("PDCP", {}),
        ("PDCP", {"g_first": True}),
    ],
    ids=str,
)
def test_deepinvs_other_optimisers(inpainting, name, options):
    optim, physics, clean = inpainting["deepinv"].optim, inpainting["physics"], inpainting["clean"]
    solver = getattr(optim, name)(
        data_fidelity=optim.L2(), prior=WaveletPrior(), lambda_reg=0.1, max_iter=30, **options
    )
    restored, metrics = solver(physics(clean), physics, compute_metrics=True)
    assert psnr(restored.detach(), clean) > psnr(physics(clean), clean) + 8
    objective = (physics(restored) - physics(clean)).square().sum() / 2 + 0.1 * WaveletPrior()(restored)
    assert metrics["cost"][0][-1] == pytest.approx(objective.item(), rel=1e-4)


def test_an_unrolled_optimiser_learns_its_weight(inpainting):
    optim, physics, clean = inpainting["deepinv"].optim, inpainting["physics"], inpainting["clean"]
    network = optim.PGD(optim.L2(), WaveletPrior(), 0.01, max_iter=3, unfold=True, trainable_params=["lambda"])
    error = (network(physics(clean), physics) - clean).square().mean()
    (gradient,) = torch.autograd.grad(error, list(network.parameters()))
    assert gradient < 0  # a larger weight fills the gaps sooner


def test_sigpy():
    names = run_recipe("sigpy")
    sense, clean = names["sense"], names["clean"]
    plain = names["sigpy"].app.LinearLeastSquares(sense, sense(clean), max_iter=50, show_pbar=False).run()
    assert psnr(names["restored"], clean) > psnr(plain, clean) + 1


def test_pylops():
    names = run_recipe("pylops")
    wavelet, clean = names["wavelet"], names["clean"]
    assert psnr(names["restored"], clean) > 26
    assert names["pylops"].utils.dottest(wavelet, complexflag=2)
    np.testing.assert_allclose(wavelet.H @ (wavelet @ clean.ravel()), clean.ravel(), atol=1e-10)


def test_the_benchmarks_total_variation_is_deepinvs(inpainting):
    x = inpainting["clean"][..., :24, :32]
    expected = inpainting["deepinv"].optim.TVPrior(n_it_max=500).prox(x, gamma=0.02)
    torch.testing.assert_close(TotalVariation(200).prox(x, gamma=0.02), expected, atol=1e-3, rtol=0)
