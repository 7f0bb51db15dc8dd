"""Whole models that qdwt 0.2.0 stored still give the results that they gave then."""

from pathlib import Path

import pytest
import safetensors.torch
import torch
from packaging.version import Version
from released import stored
from torch.testing import assert_close

import qdwt

RECORD = Path(__file__).parent / "0.2.0"
RESULTS = safetensors.torch.load_file(RECORD / "results.safetensors")
MODELS = sorted({key.partition(".")[0] for key in RESULTS} - {"program", "shipped"})
SHIPPED_WEIGHTS = Path(__file__).parents[2] / "scripts/denoising/version-2.safetensors"


def check(name, model):
    expected = {key: value for key, value in RESULTS.items() if key.startswith(f"{name}.")}
    assert_close(stored.results(name, model), expected, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_a_pickled_model(name):
    model = torch.load(RECORD / "models.pt", weights_only=False)[name]
    check(name, model)
    model.load_state_dict(model.state_dict())
    assert repr(model)
    check(name, model)


def test_the_denoiser_with_the_weights_of_that_release():
    check("shipped", qdwt.Denoiser(weights=SHIPPED_WEIGHTS))


def test_saved_coefficients():
    assert_close(qdwt.reconstruct(torch.load(RECORD / "coefficients.pt")), stored.image(1, 3, 16, 24)[0, 0])


@pytest.mark.skipif(Version(torch.__version__) < Version("2.13"), reason="torch 2.13 wrote it")
def test_an_exported_program():
    assert qdwt.Coefficients  # its first use tells torch about it
    program, x = torch.export.load(RECORD / "program.pt2").module(), stored.image(1, 3, 16, 24)
    check("program", program)
    assert_close(qdwt.reconstruct(program(x)), x)
