"""What happens to a layer inside a real model: precision, copies, odd tensors, devices."""

import copy
import pickle
from unittest import mock

import pytest
import safetensors.torch
import torch
from torch import nn
from torch.nn.parallel import scatter_gather
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import qdwt
from qdwt import IQDWT


def test_autocast(layer, device):
    conv, x = nn.Conv2d(3, 3, 3, padding=1).to(device), torch.rand(2, 3, 32, 32, device=device)
    gradients = []
    for enabled in (False, True):
        with torch.autocast(device.type, torch.bfloat16, enabled):
            y = layer.inverse(layer(conv(x)).map(torch.tanh))
        assert y.dtype == (torch.bfloat16 if enabled and not any(layer.is_complex) else torch.float32)
        gradients += torch.autograd.grad(y.float().square().mean(), conv.weight)
    assert (gradients[1] - gradients[0]).norm() < 0.03 * gradients[0].norm()


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision(layer, dtype, device):
    x, eps = torch.rand(2, 24, 40, device=device).to(dtype), torch.finfo(dtype).eps
    coeffs = layer(x)
    if any(layer.is_complex):  # which has no half precision
        assert (coeffs.low.dtype, coeffs.bands[0].dtype) == (torch.float32, torch.complex64)
        x, dtype = x.float(), torch.complex64
    on_the_way = 1e-5 if device.type == "cpu" else 4 * eps  # a GPU rounds the lowpass after each level
    assert_close(coeffs.flatten(), layer(x.double()).flatten().to(dtype), rtol=eps, atol=on_the_way)
    assert_close(layer.inverse(coeffs), x, rtol=0, atol=4 * eps)


def test_float16_does_not_overflow_in_the_fft(wavelet, mode, device):
    ones = torch.ones(256, 256, dtype=torch.float16, device=device)
    assert_close(qdwt.reconstruct(qdwt.decompose(ones, 3, wavelet, mode=mode)).half(), ones)


@pytest.mark.filterwarnings("error")
def test_casting_a_parent_loses_nothing(layer, device):
    model, x = nn.Sequential(layer, IQDWT(layer)), torch.rand(16, 20, dtype=torch.float64, device=device)
    before = layer(x).flatten()
    for cast in (lambda m: m.half().float(), lambda m: m.double(), lambda m: m.to(torch.float32)):
        assert_close(cast(model)(x), x, rtol=0, atol=1e-12)
        assert layer(x).flatten().equal(before)


def test_copies_and_checkpoints(layer, device):
    fresh, x = copy.deepcopy(layer), torch.rand(16, 20, device=device)
    for parameter in layer.parameters():
        nn.init.normal_(parameter, std=0.01)
    saved = []
    for _ in ("before a call", "after one"):
        saved.append(safetensors.torch.save(layer.state_dict()))
        fresh.load_state_dict(safetensors.torch.load(saved[-1]))
        for twin in (copy.deepcopy(layer), pickle.loads(pickle.dumps(layer)), fresh):
            assert twin(x).flatten().equal(layer(x).flatten())
            assert_close(twin.inverse(layer(x)), x)
    assert saved[0] == saved[1]


def test_coefficients_can_be_copied():
    x = torch.rand(9, 10)
    for twin in (copy.deepcopy(qdwt.decompose(x)), pickle.loads(pickle.dumps(qdwt.decompose(x)))):
        assert_close(qdwt.reconstruct(twin), x)


def test_views(layer, device):
    base = torch.rand(2, 3, 32, 32, device=device)
    channels_last = base.contiguous(memory_format=torch.channels_last)
    for view in (base.mT, base[..., 1::2, ::2], base[:1, :, :1].expand(2, 3, 32, 32), channels_last):
        coeffs = layer(view)
        assert_close(coeffs.flatten(), layer(view.contiguous()).flatten())
        assert_close(layer.inverse(coeffs.map(lambda band: band.mT.contiguous().mT)), view)


@pytest.mark.parametrize("leading", [(0, 3), (2, 0)])
def test_an_empty_batch(layer, leading, device):
    x = torch.rand(*leading, 32, 32, device=device, requires_grad=True)
    coeffs = layer(x)
    assert [band.shape for band in coeffs.bands] == [leading + shape for shape in layer.band_shapes((32, 32))]
    layer.inverse(coeffs).sum().backward()
    assert layer.inverse(coeffs).shape == layer.adjoint(coeffs).shape == x.grad.shape == x.shape


def test_data_parallel_gathers_along_the_batch(layer, device):
    x = torch.rand(5, 2, 13, 10, device=device)
    with mock.patch.object(scatter_gather.Gather, "apply", lambda _, dim, *parts: torch.cat(parts, dim)):
        joined = scatter_gather.gather([layer(x[:3]), layer(x[3:])], 0)
    assert_close(joined.flatten(), layer(x).flatten())
    assert_close(layer.inverse(joined), x)


class Recorder(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.calls, self.dtypes = [], set()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        tensors = [t for t in tree_leaves((args, kwargs, result)) if isinstance(t, torch.Tensor)]
        self.calls.append((str(function), {t.device.type for t in tensors if t.ndim}))
        self.dtypes |= {t.dtype for t in tensors}
        return result


@pytest.mark.parametrize("mode", ["symmetric"])
def test_a_warm_step_never_touches_the_host_and_ignores_the_batch_size(layer):
    """Meta tensors have no values, so anything that would wait for a GPU's fails on them."""

    def step(batch):
        x = torch.empty(batch, 3, 250, 256, device="meta", requires_grad=True)
        with Recorder() as recorder:
            torch.autograd.grad(layer.inverse(layer(x)).sum(), [x, *layer.parameters()])
        assert not recorder.dtypes & {torch.float64, torch.complex128}  # which MPS lacks
        return recorder.calls

    layer.to("meta")
    _, small, large = step(2), step(2), step(512)
    assert small == large
    assert set().union(*(devices for _, devices in small)) == {"meta"}
    assert not any("_local_scalar_dense" in name or "lift_fresh" in name for name, _ in small)
