"""Whole models that qdwt 0.1.0 stored. `results-0.1.0.safetensors` has their input and what they gave then."""

from pathlib import Path

import pytest
import safetensors.torch
import torch
from packaging.version import Version
from torch.testing import assert_close

import qdwt

SAMPLES = Path(__file__).parent / "samples"
STORED = safetensors.torch.load_file(SAMPLES / "results-0.1.0.safetensors")


@pytest.mark.parametrize("name", ["named", "design", "bank", "list", "undecimated", "learnable", "frozen"])
def test_a_pickled_model(name):
    model, x = torch.load(SAMPLES / "models-0.1.0.pt", weights_only=False)[name], STORED["input"]
    assert_close(model[0](x).flatten(), STORED[name])
    assert_close(model(x), x)
    assert [round(angle) for angle in model[0].angles] == [34, 0, 146, 124, 90, 56]
    model.load_state_dict(model.state_dict())
    model[0].reset_parameters()


@pytest.mark.skipif(Version(torch.__version__) < Version("2.13"), reason="torch 2.13 wrote it")
def test_an_exported_program():
    assert qdwt.Coefficients  # its first use tells torch about it
    coeffs = torch.export.load(SAMPLES / "program-0.1.0.pt2").module()(STORED["input"])
    assert_close(coeffs.flatten(), STORED["program"])
    assert_close(qdwt.reconstruct(coeffs), STORED["input"])
