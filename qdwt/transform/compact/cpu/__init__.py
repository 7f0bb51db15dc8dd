"""Compact wavelets on ordinary CPU tensors: the optional C++ kernel in `kernel/`, which runs `programs`.

The kernel takes addresses on trust, so every tensor's shape and dtype is checked here. It follows any strides.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from qdwt._native import Extension
from qdwt._torch.dtypes import COMPLEX, widened, working
from qdwt._torch.layout import is_channels_last, memory_format
from qdwt._torch.private import materialised
from qdwt.banks.compact import CompactDesign
from qdwt.banks.separable import Separable
from qdwt.transform.compact import undecimated
from qdwt.transform.compact.cpu.programs import compile_taps, dense
from qdwt.transform.compact.geometry import Axis, Grid

_extension = Extension("qdwt.transform._compact", newest="transform")
_kernel, variants = _extension.module, _extension.variants
release, last_scratch = _extension.release, _extension.last_scratch

available = _kernel is not None

#: The variant in use.
variant = next(iter(variants), "")

_EDGES = {"wrap": 0, "mirror": 1, "open": 2}  # these three as in kernel/job.h
_FORMATS = {torch.float32: 0, torch.float64: 0, torch.bfloat16: 1, torch.float16: 2}
_ANALYSIS, _SYNTHESIS, _WEIGHT_GRADIENT = range(3)


def describe() -> str:
    """The variant of the kernel that is in use, or why there is none."""
    return _extension.describe(variant)


def supports(design: CompactDesign, grid: Grid) -> bool:
    """Every level of images, and Haar's decimated ones of volumes."""
    return grid.depth is None or (isinstance(design, Separable) and design.is_haar and not grid.spread)


def prepare(taps: Tensor, design: CompactDesign | None) -> Tensor:
    """The taps' programs, padded to a shape (1 + J, n, any) that still says what they are for."""
    count, side = len(taps) if taps.ndim == 3 else len(taps) ** 2, taps.shape[-1]
    values = np.array(taps.tolist(), np.float64 if taps.dtype == torch.float64 else np.float32)
    values[np.isnan(values)] = np.nan  # without a payload, as kernel/halves.h needs
    numbers = compile_taps(values, design)
    padded = np.append(numbers, np.zeros(-len(numbers) % (count * side)))
    return torch.tensor(padded.reshape(count, side, -1), dtype=taps.dtype, device="cpu")


def analyse(x: Tensor, filters: Sequence[Tensor], grids: Sequence[Grid], paired: Sequence[bool]) -> list[Tensor]:
    x = materialised(x)
    if grids[0].spread:
        x = undecimated.extended(x, grids).contiguous()
    job = _job(x.shape, x.dtype, _shapes(filters), tuple(grids), tuple(paired))
    last = job.keeps_layout and is_channels_last(x)
    parts = [_empty(shape, dtype, last) for shape, dtype in job.parts]
    _run(_ANALYSIS, job, x, parts, filters)
    return parts


def analyse_into(parts: Sequence[Tensor], x: Tensor, filters: Sequence[Tensor], grids: Sequence[Grid]) -> None:
    """`analyse` for real decimated levels, into given tensors with any strides, none of which may overlap."""
    job = _job(x.shape, x.dtype, _shapes(filters), tuple(grids), (False,) * len(grids))
    _run(_ANALYSIS, job, materialised(x), _checked(parts, job), filters)


def synthesise(parts: Sequence[Tensor], filters: Sequence[Tensor], grids: Sequence[Grid]) -> Tensor:
    *levels, low = parts = [materialised(part) for part in parts]
    grid, is_half = grids[0], low.dtype not in COMPLEX
    if is_half and any(bands.dtype != low.dtype for bands in levels):
        return synthesise([*map(widened, parts)], filters, grids).to(low.dtype)
    shape = *low.shape[:2], *_size(grid)
    job = _job(shape, low.dtype, _shapes(filters), tuple(grids), tuple(map(torch.is_complex, levels)))
    dtype = job.working if is_half and _adds_rows(grid) else low.dtype
    x = _empty(shape, dtype, job.keeps_layout and is_channels_last(low))
    _run(_SYNTHESIS, job, x, _checked(parts, job), filters)
    if grid.spread:
        x = undecimated.trimmed(x, grids).contiguous()
    return x.to(low.dtype) if is_half else x


def tap_gradient(x: Tensor, bands: Tensor, low: Tensor, grid: Grid) -> Tensor:
    shape = 1 + bands.shape[2], grid.taps, grid.taps
    filters, order = _for_gradient(shape, x.dtype)
    job, of_weights = _job(x.shape, x.dtype, (filters.shape,), (grid,), (False,)), x.new_empty(math.prod(shape))
    _run(_WEIGHT_GRADIENT, job, x, _checked([bands, low], job), [filters], of_weights.data_ptr())
    return of_weights[order].view(shape)


@functools.cache
def _for_gradient(shape: tuple[int, int, int], dtype: torch.dtype) -> tuple[Tensor, np.ndarray]:
    """The dense programs for taps of this shape, and where each tap is among the weights of the analysis."""
    taps_of_weights = dense.template(shape)[2][: math.prod(shape)]
    return prepare(torch.zeros(shape, dtype=dtype, device="cpu"), None), taps_of_weights.argsort()


class _Job(NamedTuple):
    working: torch.dtype  # of the arithmetic
    keeps_layout: bool  # otherwise its results are contiguous
    header: tuple  # all that the kernel asks about the job, and about each level, apart from the tensors
    levels: list[tuple]
    parts: list[tuple[tuple[int, ...], torch.dtype]]  # the shape and dtype of each level's bands, then of the lowpass


@functools.lru_cache(256)
def _job(
    shape: tuple[int, ...],
    dtype: torch.dtype,
    filter_shapes: tuple[torch.Size, ...],
    grids: tuple[Grid, ...],
    paired: tuple[bool, ...],
) -> _Job:
    """The transform of such images or volumes, if the filters and the grids suit them."""
    if dtype not in _FORMATS or 0 in shape:
        raise RuntimeError(f"the CPU kernel cannot take {dtype} images of shape {tuple(shape)}")
    (batch, channels, *size), is_volume = shape, len(shape) == 5
    header = dtype == torch.float64, is_volume, batch, channels
    job = _Job(working(dtype), not (is_volume or grids[0].spread), header, [], [])
    for (count, side, _), grid, is_paired in zip(filter_shapes, grids, paired, strict=True):
        if side != grid.taps or (is_paired and count % 2 == 0) or (is_volume and (side > 2 or count not in (1, 4))):
            raise RuntimeError(f"{count} filters of {side}×{side} taps were not prepared for this level")
        if size != _size(grid):
            raise RuntimeError(f"a level of size {tuple(size)} was given the grid of {tuple(_size(grid))}")
        slices, size = size[0] if is_volume else 1, [axis.outputs for axis in _axes(grid)]
        rows, columns = (axis._replace(length=axis.outputs) if grid.spread else axis for axis in grid[:2])
        bands = 2 * count - 1 if is_volume and count > 1 else count // 2 if is_paired else count - 1
        job.parts.append(((batch, channels, bands, *size), COMPLEX[job.working] if is_paired else dtype))
        borders = _EDGES[grid.edges], grid.adds_mirrored
        job.levels.append((count, is_paired, slices, rows, columns, side, *borders, grid.spread, grid.gain))
    job.parts.append(((batch, channels, *size), dtype))
    return job


def _axes(grid: Grid) -> tuple[Axis, ...]:
    return grid[:2] if grid.depth is None else (grid.depth.axis, *grid[:2])


def _size(grid: Grid) -> list[int]:
    """Of what the kernel takes for this level, which includes the margin of an undecimated one."""
    return [axis.outputs if grid.spread else axis.length for axis in _axes(grid)]


def _adds_rows(grid: Grid) -> bool:
    """Whether the adjoint adds to rows that it has already stored, which half precision would round twice."""
    has_margin = any(grid.margin) if grid.spread else grid.edges == "open" or grid.rows.length % 2 == 1
    return grid.adds_mirrored and has_margin


def _shapes(filters: Sequence[Tensor]) -> tuple[torch.Size, ...]:
    return tuple([level.shape for level in filters])


def _empty(shape: Sequence[int], dtype: torch.dtype, channels_last: bool) -> Tensor:
    return _extension.empty(shape, dtype, memory_format(shape, channels_last))


def _checked(parts: Sequence[Tensor], job: _Job) -> Sequence[Tensor]:
    for part, (shape, dtype) in zip(parts, job.parts, strict=True):
        if part.shape != shape or part.dtype != dtype or not part.is_cpu:
            raise RuntimeError(
                f"the CPU kernel needs a {dtype} tensor of shape {shape}, "
                f"got a {part.dtype} one of shape {tuple(part.shape)} on {part.device}"
            )
    return parts


def _run(task: int, job: _Job, x: Tensor, parts: Sequence[Tensor], filters: Sequence[Tensor], result: int = 0) -> None:
    levels, low = [], parts[-1]
    for level, bands, arguments in zip(filters, parts, job.levels, strict=False):
        if not (level.dtype == job.working and level.is_cpu and x.is_cpu and level.is_contiguous()):
            raise RuntimeError(f"these filters were not prepared for {x.dtype} images on {x.device}")
        levels.append((level.data_ptr(), bands.data_ptr(), bands.stride(), arguments))
    ends = (x.data_ptr(), _FORMATS[x.dtype], x.stride()), (low.data_ptr(), _FORMATS[low.dtype], low.stride())
    _kernel.transform(task, variant, job.header, *ends, tuple(levels), torch.get_num_threads(), result)
