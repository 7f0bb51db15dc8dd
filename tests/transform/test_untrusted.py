"""Files that qdwt did not write: they are refused at once, and take no memory."""

import io
import json
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close
from transform.fuzz_loading import Forged, array_at_address, opened

import qdwt
from qdwt import QDWT

X = torch.linspace(0, 1, 70).reshape(2, 5, 7)


def stored_parts(wavelet="frame"):
    return qdwt.decompose(X, 1, wavelet).__reduce__()[1]


@pytest.mark.parametrize("count", [400, pytest.param(4000, marks=pytest.mark.slow)])
def test_random_structures_under_a_cap_on_memory(count):
    command = [sys.executable, Path(__file__).with_name("fuzz_loading.py"), "0", str(count)]
    outcomes = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    assert len(outcomes) == 8, "each reader should have opened some files and refused others"


def test_numpy_never_sees_an_object_from_the_file():
    low, bands, context = stored_parts(QDWT(1, learnable=True).freeze())
    context[2][0]["fields"]["kernels"] = array_at_address(8)
    with pytest.raises(ValueError, match="damaged"):
        opened(Forged(low, bands, context))


def test_an_expanded_tensor_is_no_list_of_bands():
    low, _, context = stored_parts()
    with pytest.raises(ValueError, match="bands must be of type list or tuple, got Tensor"):
        opened(Forged(low, torch.zeros(1).expand(1 << 20), context))


def test_a_few_bytes_cannot_stand_for_a_huge_image():
    _, _, (version, _, *settings) = stored_parts()
    low = torch.zeros(1).expand(1 << 14, 1 << 14)
    with pytest.raises(ValueError, match=r"store only 1;.*weights_only=False"):
        opened(Forged(low, [low.expand(6, -1, -1)], [version, (1 << 15, 1 << 15), *settings]))


def test_shapes_are_checked_against_the_context():
    low, (bands,), context = stored_parts()
    with pytest.raises(ValueError, match=r"bands\[0\] has shape \(2, 5, 3, 4\).*needs \(2, 6, 3, 4\)"):
        opened(Forged(low, [bands[:, :5]], context))


def test_a_trusted_file_may_hold_any_shapes():
    means, file = qdwt.decompose(X, 1).map(lambda band: band.mean((-2, -1))), io.BytesIO()
    torch.save(means, file)
    assert torch.load(io.BytesIO(file.getvalue()), weights_only=False).bands[0].equal(means.bands[0])


@pytest.mark.parametrize("name", ["size", "_settings", "bands", "flatten", "__array_interface__"])
def test_attributes_cannot_undo_the_checks(name):
    with pytest.raises(ValueError, match="may not have an added attribute"):
        opened(Forged(*stored_parts(), {name: 1}))


def test_a_file_cannot_call_the_class_itself():
    opened(qdwt.decompose(X, 1))
    with pytest.raises(pickle.UnpicklingError, match="Unsupported global"):
        opened(qdwt.Coefficients)


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x.half(),
        lambda x: x.to_sparse(),
        lambda x: x[:0],
        lambda x: x[:1].expand_as(x),
        lambda x: x.to("meta"),
        lambda x: x.clone().requires_grad_(),
        torch.nn.Parameter,
    ],
)
def test_tensors_that_users_store_still_open(change):
    coeffs = qdwt.decompose(X, 2)
    coeffs = coeffs.map(change).replace(low=change(coeffs.low))
    loaded = opened(coeffs)
    assert (type(loaded.low), loaded.low.requires_grad) == (type(coeffs.low), coeffs.low.requires_grad)
    assert_close(tuple(loaded), tuple(coeffs), rtol=0, atol=0)


@pytest.mark.parametrize("version", [torch.tensor(float("nan")), torch.ones(1).expand(1 << 30), "1", torch.tensor(1j)])
def test_a_state_with_a_damaged_version_is_refused(version):
    layer = QDWT(1, learnable=True)
    with pytest.raises(ValueError, match="state is damaged"):
        layer.load_state_dict({**layer.state_dict(), "version": version})
