"""How many pixels are worked on at a time: what suits a CPU's cache, or what fits a GPU's memory."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from qdwt._torch.dtypes import working
from qdwt._torch.private import constant
from qdwt.denoising.tiling.spans import split

TILE = 1024  # on a CPU, the longest side of a tile without its margins

_VALUES_PER_PIXEL = 200  # of a device's memory. In colour, the learned method holds 120 at once, and shrinkage 170
_META_BYTES = 24 * 2**30
_OTHER_BYTES = 4 * 2**30  # for a device that does not tell
_FEWEST_PIXELS = 128**2


def pixels_at_once(x: Tensor) -> int:
    """On the device of x. It depends on all of the memory, and not on what is free, so that results repeat."""
    return TILE**2 if x.is_cpu else _bytes_of(x.device) // (_VALUES_PER_PIXEL * working(x.dtype).itemsize)


def within_memory(work: Callable[[int], Tensor], x: Tensor) -> Tensor:
    """`work(pixels)` for images x, with fewer pixels at a time after each out-of-memory error."""
    pixels = pixels_at_once(x)
    while True:
        try:
            return work(pixels)
        except torch.OutOfMemoryError:
            pixels = min(pixels, x.numel() // x.shape[1]) // 2
            if pixels < _FEWEST_PIXELS:
                raise


def strips(x: Tensor, height: int, multiple: int, pixels: int) -> list[slice]:
    """The first `height` rows of images x, in runs of about so many pixels and of a `multiple` of rows."""
    rows = max(pixels // (multiple * x.shape[3]), 1) * multiple
    return [slice(start, min(start + rows, height)) for start in range(0, height, rows)]


def images_at_once(size: Sequence[int], pixels: int) -> int:
    """How many images of this size have that many pixels, with the margins that a tile adds."""
    return max(pixels // math.prod([next(split(side, side)).length for side in size]), 1)


@constant
def _bytes_of(device: torch.device) -> int:
    if device.type in ("cuda", "xpu"):
        return torch.get_device_module(device).get_device_properties(device).total_memory
    if device.type == "mps":
        return torch.mps.recommended_max_memory() // 2  # the host shares it
    return _META_BYTES if device.type == "meta" else _OTHER_BYTES
