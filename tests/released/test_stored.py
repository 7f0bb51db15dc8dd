"""Whole models that a release stored still give the results that they gave then."""

from pathlib import Path

import pytest
import safetensors.torch
import torch
from packaging.version import Version
from released import stored
from torch.testing import assert_close

import qdwt

HERE = Path(__file__).parent
RESULTS = {
    version: safetensors.torch.load_file(HERE / version / "results.safetensors") for version in ("0.2.0", "0.3.0")
}
MODELS = [
    (version, name)
    for version, results in RESULTS.items()
    for name in sorted({key.partition(".")[0] for key in results} - {"program", "shipped"})
]
SHIPPED_WEIGHTS = HERE.parents[1] / "scripts/denoising/version-2.safetensors"


def check(version, name, model):
    expected = {key: value for key, value in RESULTS[version].items() if key.startswith(f"{name}.")}
    assert_close(stored.results(name, model), expected, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize(("version", "name"), MODELS)
def test_a_pickled_model(version, name):
    model = torch.load(HERE / version / "models.pt", weights_only=False)[name]
    check(version, name, model)
    model.load_state_dict(model.state_dict())
    assert repr(model)
    check(version, name, model)


def test_the_denoiser_with_the_weights_of_that_release():
    check("0.2.0", "shipped", qdwt.Denoiser(weights=SHIPPED_WEIGHTS))


@pytest.mark.parametrize("version", RESULTS)
def test_saved_coefficients(version):
    assert_close(qdwt.reconstruct(torch.load(HERE / version / "coefficients.pt")), stored.image(1, 3, 16, 24)[0, 0])


@pytest.mark.skipif(Version(torch.__version__) < Version("2.13"), reason="torch 2.13 wrote it")
@pytest.mark.parametrize("version", RESULTS)
def test_an_exported_program(version):
    assert qdwt.Coefficients  # its first use tells torch about it
    program, x = torch.export.load(HERE / version / "program.pt2").module(), stored.image(1, 3, 16, 24)
    check(version, "program", program)
    assert_close(qdwt.reconstruct(program(x)), x)
