"""The manual's recipes work in the real deepinv, sigpy and pylops."""

import importlib.util
import re
from pathlib import Path

import numpy as np
import pytest
import torch

from qdwt.priors import LearnedPrior, WaveletPrior
from scripts.benchmark_inverse.peers import TotalVariation, import_deepinv
from scripts.benchmark_inverse.stability import phantom_scores

pytestmark = pytest.mark.slow

PAGE = Path(__file__).parents[2] / "docs/inverse-problems.md"


@pytest.fixture(scope="module", params=[WaveletPrior, LearnedPrior])
def make(request):
    return request.param


def need(library):
    if importlib.util.find_spec(library) is None:
        pytest.skip(f"{library} is not installed")
    if library == "deepinv":
        import_deepinv()


def run_recipe(library, make=LearnedPrior, heading=None):
    """The variables that the code under the library's heading leaves, with that prior."""
    need(library)
    section, names = PAGE.read_text("utf-8").partition(f"\n### {heading or library}\n")[2].partition("\n##")[0], {}
    section = section.replace("qdwt.LearnedPrior", f"qdwt.{make.__name__}")
    exec("".join(re.findall(r"^```py\n(.*?)^```", section, re.MULTILINE | re.DOTALL)), names)
    return names


def psnr(x, clean):
    return -10 * np.log10(np.mean(abs(np.asarray(x - clean)) ** 2))


@pytest.fixture(scope="module")
def inpainting(make):
    torch.manual_seed(0)
    return run_recipe("deepinv", make)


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
        ("GD", {"stepsize": 0.8}),  # below 2 / (1 + the curvature)
        ("PMD", {}),
        ("PDCP", {}),
        ("PDCP", {"g_first": True}),
    ],
    ids=str,
)
def test_deepinvs_other_optimisers(inpainting, make, name, options):
    optim, physics, clean = inpainting["deepinv"].optim, inpainting["physics"], inpainting["clean"]
    prior, weight, g_param = make(), 0.1, None
    if make is LearnedPrior:  # a gradient step is the same step if lambda_reg is 1, and g_param is gamma
        weight, g_param = 1.0 if name == "GD" or (name, options) == ("PGD", {"g_first": True}) else 0.1, 0.1
    solver = getattr(optim, name)(
        data_fidelity=optim.L2(), prior=prior, lambda_reg=weight, g_param=g_param, max_iter=30, **options
    )
    restored, metrics = solver(physics(clean), physics, compute_metrics=True)
    assert psnr(restored.detach(), clean) > psnr(physics(clean), clean) + 8
    objective = (physics(restored) - physics(clean)).square().sum() / 2 + weight * prior(restored, g_param)
    assert metrics["cost"][0][-1] == pytest.approx(objective.item(), rel=1e-4)


def test_an_unrolled_optimiser_learns_its_weight(inpainting, make):
    optim, physics, clean = inpainting["deepinv"].optim, inpainting["physics"], inpainting["clean"]
    network = optim.PGD(optim.L2(), make(), 0.01, max_iter=3, unfold=True, trainable_params=["lambda"])
    error = (network(physics(clean), physics) - clean).square().mean()
    (gradient,) = torch.autograd.grad(error, [weight for weight in network.parameters() if weight.requires_grad])
    assert gradient < 0  # a larger weight fills the gaps sooner


def test_sigpy(make):
    names = run_recipe("sigpy", make)
    sense, clean = names["sense"], names["clean"]
    plain = names["sigpy"].app.LinearLeastSquares(sense, sense(clean), max_iter=50, show_pbar=False).run()
    assert psnr(names["restored"], clean) > psnr(plain, clean) + 1


def test_pylops(make):
    names = run_recipe("pylops", make)
    wavelet, clean = names["wavelet"], names["clean"]
    assert psnr(names["restored"], clean) > 26
    assert names["pylops"].utils.dottest(wavelet, complexflag=2)
    np.testing.assert_allclose(wavelet.H @ (wavelet @ clean.ravel()), clean.ravel(), atol=1e-10)


def test_held_out_measurements_choose_a_gamma_near_the_best():
    names = run_recipe("deepinv", heading="Choosing gamma without ground truth")
    scores = [psnr(names["solve"](names["mask"], gamma), names["clean"]) for gamma in names["gammas"]]
    assert min(scores) + 1 < max(scores) < psnr(names["restored"], names["clean"]) + 0.5


def test_photon_counts_are_deconvolved_better_than_by_richardson_and_lucy():
    names = run_recipe("scipy", heading="Deconvolving photon counts")
    blur, counts, clean, restored = (names[name] for name in ("blur", "counts", "clean", "restored"))
    x, scores = np.ones_like(counts), []
    for _ in range(30):
        x = x * blur(counts / blur(x))
        scores.append(psnr(x, clean))
    assert restored.min() > 0
    assert psnr(restored, clean) > max(scores) + 0.5


def test_the_learned_prior_settles_on_a_phantom():
    need("deepinv")
    late, last = phantom_scores(40, 0.001, (250, 300))
    assert last > 35
    assert last == pytest.approx(late, abs=0.1)


def test_the_benchmarks_total_variation_is_deepinvs():
    need("deepinv")
    x = torch.rand(1, 1, 24, 32).cumsum(-1) / 8
    expected = import_deepinv().optim.TVPrior(n_it_max=500).prox(x, gamma=0.02)
    torch.testing.assert_close(TotalVariation(200).prox(x, gamma=0.02), expected, atol=1e-3, rtol=0)
