"""`split` and `merge` by the kernels in `kernels`, on the current device and stream.

All that follows from shapes and strides is found once, so that a warm call only allocates and launches.
"""

import functools
from collections.abc import Callable

import torch
from torch import Tensor

from qdwt._triton import runtime
from qdwt._triton.runtime import resolved
from qdwt.transform.compact.gpu import plan
from qdwt.transform.compact.gpu.level import Level

KERNELS = "qdwt.transform.compact.gpu.kernels"

Strides = tuple[int, ...]
Layout = tuple[tuple[int, ...], Strides]


def split(level: Level, x: Tensor, taps: Tensor) -> tuple[Tensor, Tensor]:
    x = resolved(x)
    start, of_low, of_bands = _splitting(level, x.stride())
    low = x.new_empty_strided(*of_low)
    if level.paired:
        bands = x.new_empty_strided(*of_bands, dtype=level.bands_dtype)
        start(x, taps.contiguous(), low, torch.view_as_real(bands))
    else:
        start(x, taps.contiguous(), low, bands := x.new_empty_strided(*of_bands))
    return low, bands


def merge(level: Level, low: Tensor, bands: Tensor, taps: Tensor) -> Tensor:
    low, bands = resolved(low), resolved(bands)
    start, layout, folding = _merging(level, low.stride(), bands.stride())
    start(
        x := low.new_empty_strided(*layout),
        taps.contiguous(),
        low,
        torch.view_as_real(bands) if level.paired else bands,
    )
    if folding:
        start, layout = folding
        extended, x = x, low.new_empty_strided(*layout)
        start(x, extended)
    return x


def forget() -> None:
    """Drop the launches that have been prepared."""
    _splitting.cache_clear()
    _merging.cache_clear()


@functools.lru_cache(1024)
def _splitting(level: Level, x: Strides) -> tuple[Callable, Layout, Layout]:
    low, bands = level.strides(level.low_shape), level.strides(level.bands_shape)
    strides = *_in_bytes(level, x), *_in_bytes(level, low), *_of_bands(level, bands)
    return _launcher(plan.split(level), strides), (level.low_shape, low), (level.bands_shape, bands)


@functools.lru_cache(1024)
def _merging(level: Level, low: Strides, bands: Strides) -> tuple[Callable, Layout, tuple[Callable, Layout] | None]:
    whole = plan.extended(level)
    x, extended = level.strides(level.image_shape), level.strides(whole.image_shape)
    strides = *_in_bytes(level, extended), *_in_bytes(level, low), *_of_bands(level, bands)
    folding = None
    if whole != level:
        both = *_in_bytes(level, x), *_in_bytes(level, extended)
        folding = _launcher(plan.add_copies(level), both), (level.image_shape, x)
    return _launcher(plan.merge(level), strides), (whole.image_shape, extended), folding


def _launcher(launch: plan.Launch, strides: Strides) -> Callable:
    numbers = *strides, *launch.sizes
    return runtime.Launcher(KERNELS, launch.kernel, launch.programs, numbers, launch.constants)


def _in_bytes(level: Level, strides: Strides) -> Strides:
    """Those of the image, the channel, the slice, the row and the column."""
    of_volumes = (*strides[:2], 0, *strides[2:]) if level.depth is None else strides
    return tuple(stride * level.dtype.itemsize for stride in of_volumes)


def _of_bands(level: Level, strides: Strides) -> Strides:
    """The same, then those of a pair of real bands and of a part of it."""
    size, per_band, others = level.dtype.itemsize, strides[2], _in_bytes(level, strides[:2] + strides[3:])
    if level.paired:
        return *(2 * stride for stride in others), 2 * per_band * size, size
    return *others, 2 * per_band * size, per_band * size
