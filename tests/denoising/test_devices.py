"""The denoiser on a GPU: counted on `meta`, imitated on the CPU, and run on CUDA where there is one."""

from contextlib import contextmanager

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from qdwt.denoising import NoiseModel, denoise, estimate_sigma
from tests.denoising.pictures import PHOTO, Operators, noisy, psnr

cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
NOISE = NoiseModel.poisson_gaussian(0.01, 0.05)
CALLS = {
    "blind": {},
    "sigma": {"sigma": 0.1, "strength": (0.5, 2)},
    "model": {"noise": NOISE},
    "across": {"across": 0},
    "separate": {"separate_channels": True},
}


def frames(size=40):
    return noisy(PHOTO[:, :size, :size].expand(3, -1, -1, -1))


def warm(x, **options):
    denoise(x, **options)
    with Operators() as seen:
        denoise(x, **options)
    return seen


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(3, 3000, 4000), (183, 3, 256, 256), (2930, 3, 64, 64)])
def test_twelve_megapixels_take_few_operators(shape):
    seen = warm(torch.empty(shape, device="meta"))
    assert len(seen.names) <= 4000
    assert not seen.on_host


@pytest.mark.slow
@pytest.mark.parametrize(("method", "call"), [("learned", "model"), ("learned", "across"), ("shrinkage", "across")])
def test_a_warm_call_leaves_the_host_out(method, call):
    assert not warm(torch.empty(3, 3, 24, 24, device="meta"), method=method, **CALLS[call]).on_host


class Small(TorchDispatchMode):
    """A device that cannot hold a feature map of more than so many values."""

    def __init__(self, limit):
        super().__init__()
        self.limit, self.refusals = limit, 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        if isinstance(result, torch.Tensor) and "convolution" in str(function) and result.numel() > self.limit:
            self.refusals += 1
            raise torch.OutOfMemoryError("out of memory")
        return result


@pytest.mark.slow
def test_tiles_shrink_after_an_out_of_memory_error():
    x = noisy(PHOTO[0].repeat(1, 3))
    with Small(450_000) as device:
        result = denoise(x)
    assert device.refusals == 1
    assert 45 < psnr(result, denoise(x)) < 100
    with Small(0), pytest.raises(torch.OutOfMemoryError):
        denoise(x)


class RoundsProducts(TorchDispatchMode):
    """Matrix products in TF32, which keeps ten bits of the mantissa."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        if function.overloadpacket.__name__ in ("mm", "bmm", "addmm", "baddbmm") and args[0].dtype == torch.float32:
            args = [(value.contiguous().view(torch.int32) & -(2**13)).view(torch.float32) for value in args]
        return function(*args, **kwargs or {})


@contextmanager
def matmul_precision(setting):
    before = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision(setting)
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(before)


def test_tf32_changes_nothing_but_the_rounding(method, device):
    x = 10 + frames(48)[0].to(device)
    expected, sigma = denoise(x.double(), method=method).float(), estimate_sigma(x)
    with matmul_precision("high"), RoundsProducts():
        torch.testing.assert_close(denoise(x, method=method), expected, atol=2e-5, rtol=0)
        torch.testing.assert_close(estimate_sigma(x), sigma)


@cuda
@pytest.mark.parametrize("call", CALLS)
def test_cuda_never_waits_and_replays_a_graph(method, call):
    options = {"method": method, "separate_channels": False} | CALLS[call]
    x, other = frames().cuda(), frames()
    denoise(x, **options)
    torch.cuda.synchronize()
    torch.cuda.set_sync_debug_mode("error")
    try:
        denoise(x, **options)
    finally:
        torch.cuda.set_sync_debug_mode("default")

    with torch.cuda.graph(graph := torch.cuda.CUDAGraph()):
        result = denoise(x, method=method, **CALLS[call])
    x.copy_(other)
    graph.replay()
    torch.testing.assert_close(result.cpu(), denoise(other, **options), atol=2e-4, rtol=0)
