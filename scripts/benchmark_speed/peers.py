"""The round trips that are timed: ours, and those of other libraries."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

import qdwt
from qdwt._extras import require
from qdwt.cli.haar import haar, haar_by_slicing, merge_by_slicing, split_by_slicing

LEVELS = 3
RoundTrip = Callable[[Tensor], Any]


def ours(wavelet: str, levels: int = LEVELS, **options: Any) -> RoundTrip:
    layer = qdwt.QDWT(levels, wavelet, **options)
    return lambda x: layer.inverse(layer(x))


def haars(levels: int = LEVELS) -> dict[str, RoundTrip]:
    """The two ways in which networks compute Haar's wavelet. Which is the quicker depends on the shape."""
    return {"Haar by convolutions": haar(levels), "Haar by slicing": haar_by_slicing(levels)}


def compiled_haar(levels: int = LEVELS) -> RoundTrip:
    """Haar by slicing under `torch.compile`, for each shape anew. Each direction is a graph, so they cannot cancel."""
    torch._dynamo.config.cache_size_limit = 64  # a section has more shapes and layouts than the default allows

    @torch.compile(dynamic=False, fullgraph=True)
    def split(x: Tensor) -> tuple[Tensor, list[list[Tensor]]]:
        details = []
        for _ in range(levels):
            x, *bands = split_by_slicing(x)
            details.append(bands)
        return x, details

    @torch.compile(dynamic=False, fullgraph=True)
    def merge(x: Tensor, details: list[list[Tensor]]) -> Tensor:
        for bands in reversed(details):
            x = merge_by_slicing(x, *bands)
        return x

    return lambda x: merge(*split(x))


def padded(task: RoundTrip) -> RoundTrip:
    """For any size, of a round trip that needs its sides to be multiples of 2^LEVELS."""

    def round_trip(x: Tensor) -> Tensor:
        (height, width), unit = x.shape[-2:], 1 << LEVELS
        return task(nn.functional.pad(x, (0, -width % unit, 0, -height % unit), "replicate"))[..., :height, :width]

    return round_trip


def pywavelets(mode: str = "symmetric", wavelet: str = "bior4.4") -> RoundTrip:
    """By default the 9/7 wavelet, with PyWavelets' own default border."""
    pywt = require("pywt", "benchmarks")
    return lambda x: pywt.waverec2(pywt.wavedec2(x.numpy(), wavelet, mode, LEVELS), wavelet, mode)


def separable(device: torch.device, gradients: bool = False, wavelet: str = "bior4.4") -> dict[str, RoundTrip]:
    """By default the 9/7 wavelet. Which border mode is the quickest varies, so each library enters with two."""
    ptwt, pw, tw = (require(module, "benchmarks") for module in ("ptwt", "pytorch_wavelets", "torchwavelets"))

    def with_ptwt(mode: str) -> RoundTrip:
        return lambda x: ptwt.waverec2(ptwt.wavedec2(x, wavelet, mode=mode, level=LEVELS), wavelet)

    peers = {f"ptwt, {mode}": with_ptwt(mode) for mode in ("zero", "reflect")}
    for mode in ("zero", "periodization"):
        options = {"wave": wavelet, "mode": mode}
        peers[f"pytorch_wavelets, {mode}"] = _pair(pw.DWTForward(LEVELS, **options), pw.DWTInverse(**options), device)
        peers[f"torchwavelets, {mode}"] = _pair(tw.DWT2D(J=LEVELS, **options), tw.IDWT2D(**options), device)
        if device.type == "cpu" and not gradients:
            peers[f"PyWavelets, {mode}"] = pywavelets(mode, wavelet)
    return dict(sorted(peers.items()))


def volumes(wavelet: str) -> dict[str, RoundTrip]:
    ptwt = require("ptwt", "benchmarks")

    def with_ptwt(mode: str) -> RoundTrip:
        return lambda x: ptwt.waverec3(ptwt.wavedec3(x, wavelet, mode=mode, level=LEVELS), wavelet)

    return {f"ptwt, {mode}": with_ptwt(mode) for mode in ("zero", "reflect")}


def dual_trees(device: torch.device) -> dict[str, RoundTrip]:
    pw, tw = (require(module, "benchmarks") for module in ("pytorch_wavelets", "torchwavelets"))
    return {
        "pytorch_wavelets, dual-tree": _pair(pw.DTCWTForward(J=LEVELS), pw.DTCWTInverse(), device),
        "torchwavelets, dual-tree": _pair(tw.DTCWT2D(J=LEVELS), tw.IDTCWT2D(), device),
    }


def curvelets(like: Tensor) -> RoundTrip:
    """The uniform discrete curvelet transform with six directions a level. It takes one image at a time."""
    udct = require("curvelets.torch", "benchmarks").UDCT(tuple(like.shape[-2:]), num_scales=LEVELS + 1)
    udct.apply_to_tensors(lambda t: t.to(like.device, like.dtype if t.is_floating_point() else t.dtype))
    return lambda x: [udct.backward(udct.forward(image)) for image in x.flatten(0, -3)]


def memory_floor(subbands: int, levels: int = LEVELS) -> RoundTrip:
    """Read the input, write and read as many values as up to six subbands a level have, and write the output."""
    surplus = (subbands - 3) * (1 - 4**-levels) / 3

    def round_trip(x: Tensor) -> Tensor:
        first = x.as_strided([x.numel()], [1]).clone()
        count, y = round(surplus * len(first)), torch.empty_like(first)
        torch.add(first[:count], first.new_ones(count), out=y[:count])
        y[count:] = first[count:]
        return y

    return round_trip


def fft_floor(x: Tensor) -> Tensor:
    """What any transform by FFT must at least do."""
    return torch.fft.irfft2(torch.fft.rfft2(x), x.shape[-2:])


def _pair(forward: nn.Module, inverse: nn.Module, device: torch.device) -> RoundTrip:
    return nn.Sequential(forward, inverse).to(device)
