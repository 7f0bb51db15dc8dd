"""The layers on each device against their definition, with no need of PyWavelets, and what only a GPU can show."""

import numpy as np
import pytest
import torch
from torch.nn import functional as F

from qdwt import QDWT, clear_cache
from qdwt._torch.layout import laid_out
from qdwt.banks import Compact, CompactComplex
from qdwt.banks.catalog import WAVELETS
from qdwt.banks.separable import Separable
from qdwt.transform.compact.gpu import fallback, operators, trial
from scripts.count_instructions import levels

needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
DB2 = np.array([1 + 3**0.5, 3 + 3**0.5, 3 - 3**0.5, 1 - 3**0.5]) / 32**0.5
SEPARABLE = {"haar": np.array([[1, 1], [1, -1]]) / 2**0.5, "db2": np.stack([DB2, DB2[::-1] * [1, -1, 1, -1]])}
ROUNDINGS = {torch.float64: 50, torch.float32: 8, torch.float16: 1, torch.bfloat16: 1}


def assert_only_rounded(result, expected, roundings):
    assert (result.cpu() - expected).norm() <= roundings * torch.finfo(result.dtype).eps * expected.norm()


@pytest.mark.parametrize("dtype", ROUNDINGS, ids=str)
@pytest.mark.parametrize("name", ["compact", "compact-complex", *SEPARABLE])
def test_a_periodic_level_is_a_strided_convolution(device, name, dtype):
    if name in SEPARABLE:
        wavelet = Separable(SEPARABLE[name], SEPARABLE[name])
        taps = np.einsum("ru,cv->cruv", SEPARABLE[name], SEPARABLE[name]).reshape(4, *2 * wavelet.taps.shape[1:])
    else:
        wavelet, taps = name, (Compact() if name == "compact" else CompactComplex()).taps
    x = torch.randn(3, 1, 38, 70).to(dtype)
    expected = F.conv2d(
        F.pad(x.double(), 4 * [taps.shape[2] // 2 - 1], "circular"), torch.tensor(taps)[:, None], stride=2
    )
    low, (bands,) = QDWT(1, wavelet, mode="periodic")(x.to(device))
    bands = torch.view_as_real(bands).movedim(-1, 3).flatten(2, 3) if bands.is_complex() else bands
    assert_only_rounded(low, expected[:, :1], ROUNDINGS[low.dtype])
    assert_only_rounded(bands[:, 0], expected[:, 1:], ROUNDINGS[bands.dtype])


def test_volumes_of_haar_are_sums_and_differences(device):
    x, taps = torch.randn(2, 1, 6, 10, 14), torch.tensor(SEPARABLE["haar"])
    weight = torch.einsum("dt,ru,cv->dcrtuv", taps, taps, taps).reshape(8, 1, 2, 2, 2)
    layer = QDWT(1, "haar", dims=3)
    low, (bands,) = coeffs = layer(x.to(device))
    assert_only_rounded(torch.cat([low, bands[:, 0]], 1), F.conv3d(x.double(), weight, stride=2), 4)
    assert_only_rounded(layer.inverse(coeffs), x, 4)


@needs_cuda
@pytest.mark.parametrize("adds_mirrored", [False, True])
@pytest.mark.parametrize("mode", ["periodic", "symmetric"])
@pytest.mark.parametrize("dtype", ["float32", "bfloat16"])
@pytest.mark.parametrize("wavelet", levels.WAVELETS)
def test_each_kernel_with_random_taps_at_many_sizes(wavelet, dtype, mode, adds_mirrored):
    taps = trial.sample_taps(levels.WAVELETS[wavelet], torch.float32)
    shapes = [(1, 1, 1, 1), (2, 3, 7, 2), (3, 40, 56, 56), (1, 1, 701, 333), *[(2, 3, 5, 33, 20)] * (wavelet == "haar")]
    for shape in shapes:
        layout = "channels_last" if len(shape) == 4 and shape[1] > 1 else "contiguous"
        level = levels.level_of(wavelet, dtype, mode, shape, layout, adds_mirrored)
        level = level._replace(paired=level.paired and dtype == "float32")
        for name, fields in ("split", level[5:]), ("merge", level[6:]):
            inputs = [*trial.sample_inputs(name, level), taps]
            doubles = [x.to(torch.promote_types(x.dtype, torch.float64)) for x in inputs]
            expected = getattr(fallback, name)(level, *doubles)
            for _ in "Triton chooses the binary", "it is launched directly":
                results = getattr(operators, name)(*(x.cuda() for x in inputs), *fields)
                for pair in zip(results, expected, strict=True) if name == "split" else [(results, expected)]:
                    tolerance = ROUNDINGS[level.dtype] * torch.finfo(level.dtype).eps * max(pair[1].abs().max(), 4)
                    assert (pair[0].cpu() - pair[1]).abs().max() <= tolerance


@needs_cuda
def test_offsets_beyond_two_to_the_31():
    layer, last = QDWT(1, "haar"), torch.randn(1, 8, 256, 256).half()
    if torch.cuda.mem_get_info()[0] < 20 << 30:
        pytest.xfail("it needs 20 GB")
    x = torch.zeros(4100, 8, 256, 256, dtype=torch.float16, device="cuda")
    x[-1:] = last
    coeffs = layer(x)
    assert_only_rounded(coeffs.bands[0][-1:], layer(last.double()).bands[0], 1)
    assert_only_rounded(layer.inverse(coeffs)[-1:], last.double(), 2)
    del x, coeffs
    torch.cuda.empty_cache()


@needs_cuda
@pytest.mark.parametrize("wavelet", ["compact", "frame"])
def test_a_first_call_on_another_stream_while_the_default_one_is_busy(wavelet):
    layer, x = QDWT(2, wavelet), laid_out(torch.randn(2, 3, 40, 56), True)
    layer(on_device := x.cuda())
    clear_cache()
    torch.cuda.synchronize()
    torch.cuda._sleep(10**8)
    with torch.cuda.stream(torch.cuda.Stream()):
        assert_only_rounded(layer(on_device).flatten(), layer(x.double()).flatten(), 16)


@needs_cuda
@pytest.mark.parametrize("wavelet", [*WAVELETS, "haar"])
def test_a_warm_call_never_waits_and_can_be_captured(wavelet):
    layer, x = QDWT(3, wavelet), torch.rand(5, 3, 50, 70, device="cuda")
    layer.inverse(layer(x))
    torch.cuda.set_sync_debug_mode("error")
    try:
        layer.inverse(layer(x))
    finally:
        torch.cuda.set_sync_debug_mode("default")
    with torch.cuda.graph(graph := torch.cuda.CUDAGraph()):
        coeffs = layer(x)
        y = layer.inverse(coeffs)
    x.uniform_()
    graph.replay()
    torch.testing.assert_close(coeffs.flatten().cpu(), layer(x.cpu()).flatten(), rtol=0, atol=1e-4)
    torch.testing.assert_close(y, x)
