"""Extending an image for an FFT wavelet, off the CPU."""

import math

import pytest
import torch

from qdwt import QDWT
from qdwt._triton import guard
from qdwt.transform.fourier import geometry as borders
from qdwt.transform.fourier import gpu
from qdwt.transform.fourier.gpu.borders import hold_trial
from scripts.benchmark_speed import peers
from scripts.benchmark_speed.counts import count

SIZES = [((5, 6), (8, 16)), ((1, 2), (4, 4)), ((4, 7), (4, 8)), ((9, 3), (10, 3))]


def extend(x, padded):
    return gpu.pad(x, borders.Padding(tuple(x.shape[1:]), padded, True))


def extend_adjoint(x, size):
    return gpu.unpad(x, borders.Padding(size, tuple(x.shape[1:]), True))


@pytest.mark.parametrize(("size", "padded"), SIZES)
def test_the_kernels_match_plain_torch_and_write_each_element_once(trusted, size, padded):
    x, y = (torch.randn(2, *shape, dtype=torch.float64) for shape in (size, padded))
    torch.testing.assert_close(extend(x, padded), borders.extend(x, padded), rtol=0, atol=1e-14)
    torch.testing.assert_close(extend_adjoint(y, size), borders.extend_adjoint(y, size), rtol=0, atol=1e-14)
    assert [one.name for one in trusted] == ["extend", "extend_adjoint"]
    assert all(one.wrote_each_output_once() for one in trusted)


def test_any_strides(trusted):
    x = torch.randn(5, 12, 3).permute(2, 1, 0)[:, ::2]
    torch.testing.assert_close(extend(x, (8, 8)), borders.extend(x, (8, 8)))
    torch.testing.assert_close(extend_adjoint(x, (4, 4)), borders.extend_adjoint(x, (4, 4)))


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_the_kernels_pass_their_trial(interpreter, dtype):
    assert guard._passes((hold_trial, torch.device("cpu"), dtype))


def test_offsets_beyond_two_to_the_31(trusted, sparse, last_programs, monkeypatch):
    monkeypatch.setattr(
        "qdwt.transform.fourier.gpu.borders._allocate", lambda x, *size: sparse((len(x), *size), x.dtype)
    )
    x, last = sparse(((1 << 24) + 1, 15, 14), torch.float32), torch.randn(1, 15, 14)
    x[-1:] = last
    extended, expected = extend(x, (16, 16)), borders.extend(last, (16, 16))
    torch.testing.assert_close(extended[-1:].clone(), expected)
    result = extend_adjoint(extended, (15, 14))[-1:].clone()
    torch.testing.assert_close(result, borders.extend_adjoint(expected, (15, 14)))


@pytest.mark.parametrize("back", ["inverse", "adjoint"])
@pytest.mark.parametrize(("name", "mode"), [("orthonormal", "periodic"), ("frame", "symmetric"), ("frame", "zero")])
def test_padding_and_cropping_are_one_pass_each(name, mode, back):
    layer, shape = QDWT(3, name, mode=mode), (8, 64, 56, 56)
    padded = (8, 64, *(8 * side for side in layer(torch.empty(shape, device="meta")).low.shape[2:]))
    ours = count(lambda x: getattr(layer, back)(layer(x)), shape)
    bare, growth = count(peers.ours(name), padded), math.prod(padded) / math.prod(shape)
    assert ours.operators == bare.operators + 2
    assert ours.inputs <= bare.inputs * growth + 2 * (1 + growth) + 1e-9


def test_opcheck():
    torch.library.opcheck(torch.ops.qdwt.extend, (torch.randn(2, 5, 6), 8, 8))
    torch.library.opcheck(torch.ops.qdwt.extend_adjoint, (torch.randn(2, 8, 8), 5, 8))
