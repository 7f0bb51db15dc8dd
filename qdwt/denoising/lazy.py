"""dask arrays, denoised a chunk at a time. dask is never imported here: such an array brings its own methods."""

import math
import sys
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import torch
from torch import Tensor

from qdwt._torch.arrays import from_array
from qdwt.denoising.estimate.survey import is_varied
from qdwt.denoising.inputs import as_batch, as_stacks
from qdwt.denoising.neighbours import REACH
from qdwt.denoising.tiling.spans import GRID

OVERLAP = 3 * GRID  # pixels of context around a chunk

_SMALLEST_CHUNK = 8 * GRID  # with less, most of the work would be on the overlap
_WINDOW = 1024  # the longest side of a part of the sample
_SAMPLE_PIXELS = 8 * _WINDOW**2  # of each channel
_MOST_WINDOWS = 32


def is_lazy(x: object) -> bool:
    return "dask.array" in sys.modules and isinstance(x, sys.modules["dask.array"].Array)


def layout(x: Any, across: int | None) -> tuple[int | None, int | None]:
    """The axes of the channels and of the planes, if x has them. It raises what an array of that shape would."""
    if any(map(math.isnan, x.shape)):
        raise ValueError("the dask array's shape is not known; call its compute_chunk_sizes() first")
    outline = torch.empty(x.shape, dtype=from_array(np.empty(0, x.dtype)).dtype, device="meta")
    if across is None:
        as_batch(outline)
        return x.ndim - 3 if x.ndim > 2 else None, None
    as_stacks(outline, across)
    others = [axis for axis in range(x.ndim) if axis != across % x.ndim]
    return others[-3] if len(others) > 2 else None, across % x.ndim


def sample(x: Any, across: int | None) -> Iterator[tuple[int, int, Tensor]]:
    """Windows (1, C, h, w) from all over x, read one at a time, each after its first channel and the number of all."""
    channel_axis, plane_axis = layout(x, across)
    if plane_axis is not None:
        x = np.moveaxis(x, plane_axis, 0)
    x = x[..., None, :, :] if channel_axis is None else x
    *leading, channels, height, width = x.shape
    sides = [math.ceil(side / math.ceil(side / _WINDOW) / GRID) * GRID for side in (height, width)]
    grid = *leading, math.ceil(height / sides[0]), math.ceil(width / sides[1])
    group = 3 if channels == 3 else max(_WINDOW**2 // math.prod(sides), 1)

    wanted = min(_SAMPLE_PIXELS // math.prod(sides), _MOST_WINDOWS)
    places = np.random.default_rng(0).permutation(math.prod(grid))
    for first in range(0, channels, group):
        windows = (_window(x, np.unravel_index(place, grid), slice(first, first + group), sides) for place in places)
        varied, is_empty = (window for window in windows if is_varied(window.real)), True  # a mosaic has empty parts
        for window in islice(varied, wanted):
            is_empty = False
            yield first, channels, window
        if is_empty and x.size > 0:
            yield first, channels, torch.zeros(1, min(group, channels - first), GRID, GRID, device="cpu")


def _window(x: Any, place: tuple[Any, ...], channels: slice, sides: list[int]) -> Tensor:
    rows, columns = (slice(index * side, (index + 1) * side) for index, side in zip(place[-2:], sides, strict=True))
    return from_array(x[(*place[:-2], channels, rows, columns)].compute())[None]


def map_chunks(clean: Callable[[np.ndarray, slice], np.ndarray], x: Any, across: int | None) -> Any:
    """Lazily apply `clean` to overlapping parts of x, each with the channels that it holds. The chunks are kept."""
    channel_axis, plane_axis = layout(x, across)
    image_axes = [axis for axis in range(x.ndim) if axis != plane_axis][-2:]
    chunks = {axis: _even_chunks(x.chunks[axis], GRID, _SMALLEST_CHUNK, OVERLAP) for axis in image_axes}
    depth = dict.fromkeys(image_axes, OVERLAP)
    if plane_axis is not None:
        chunks[plane_axis], depth[plane_axis] = _even_chunks(x.chunks[plane_axis], 1, 2 * REACH, REACH), REACH
    if channel_axis is not None and x.shape[channel_axis] == 3:
        chunks[channel_axis] = (3,)
    parts = x.rechunk(chunks)
    depth = {axis: depth.get(axis, 0) * (count > 1) for axis, count in enumerate(parts.numblocks)}
    arguments = {
        "clean": clean,
        "channel_axis": channel_axis,
        "dtype": x.dtype,
        "meta": np.empty((0,) * x.ndim, x.dtype),
    }
    return parts.map_overlap(_clean_chunk, depth=depth, boundary="none", **arguments).rechunk(x.chunks)


def _even_chunks(chunks: tuple[int, ...], multiple: int, smallest: int, overlap: int) -> tuple[int, ...]:
    """Of about the size of these, starting at multiples. A rest that is shorter than the overlap joins the last."""
    size = max(round(max(chunks) / multiple) * multiple, smallest)
    count, rest = divmod(sum(chunks), size)
    return (size,) * count + (rest,) if rest >= overlap or count == 0 else (size,) * (count - 1) + (size + rest,)


def _clean_chunk(
    chunk: np.ndarray,
    clean: Callable[[np.ndarray, slice], np.ndarray],
    channel_axis: int | None,
    block_info: Any = None,
) -> np.ndarray:
    channels = slice(0, 1) if channel_axis is None else slice(*block_info[0]["array-location"][channel_axis])
    return clean(chunk, channels).astype(chunk.dtype, copy=False)
