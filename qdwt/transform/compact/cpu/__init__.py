"""Compact wavelets on ordinary CPU tensors: the optional C++ kernel in `kernel/`, which runs `programs`.

The kernel takes addresses on trust, so every tensor's shape and dtype is checked here. It follows any strides.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from qdwt._native import Extension
from qdwt._torch.dtypes import COMPLEX
from qdwt._torch.layout import is_channels_last, memory_format
from qdwt._torch.private import materialised
from qdwt.banks import Design
from qdwt.transform.compact.cpu.programs import compile_taps, dense
from qdwt.transform.compact.geometry import Grid

_extension = Extension("qdwt.transform._compact", newest="correlate")
_kernel, variants = _extension.module, _extension.variants
release, last_scratch = _extension.release, _extension.last_scratch

available = _kernel is not None

#: The variant in use.
variant = next(iter(variants), "")

_EDGES = {"wrap": 0, "mirror": 1, "open": 2}  # as in kernel/job.h


def describe() -> str:
    """The variant of the kernel that is in use, or why there is none."""
    return _extension.describe(variant)


def supports(design: Design, grid: Grid) -> bool:
    return design.directions == 6 and not grid.spread and grid.depth is None


def prepare(taps: Tensor, design: Design | None) -> Tensor:
    """The taps' programs, padded to a shape (1 + J, n, any) that still says what they are for."""
    count, side, _ = taps.shape
    numbers = compile_taps(np.array(taps.tolist()), design)
    padded = np.append(numbers, np.zeros(-len(numbers) % (count * side)))
    return torch.tensor(padded.reshape(count, side, -1), dtype=taps.dtype, device="cpu")


def analyse(x: Tensor, filters: Sequence[Tensor], grids: Sequence[Grid], paired: Sequence[bool]) -> list[Tensor]:
    if x.dtype not in COMPLEX:
        return [part.to(x.dtype) for part in analyse(x.float(), filters, grids, paired)]
    x = materialised(x)
    job, last = _job(x.shape, x.dtype, _shapes(filters), tuple(grids), tuple(paired)), is_channels_last(x)
    parts = [_empty(shape, dtype, last) for shape, dtype in job.parts]
    _run(_kernel.analyse, job, x, parts, filters)
    return parts


def synthesise(parts: Sequence[Tensor], filters: Sequence[Tensor], grids: Sequence[Grid]) -> Tensor:
    if parts[-1].dtype not in COMPLEX:
        return synthesise([part.float() for part in parts], filters, grids).to(parts[-1].dtype)
    *levels, low = parts = [materialised(part) for part in parts]
    shape, paired = (
        (*low.shape[:2], grids[0].rows.length, grids[0].columns.length),
        tuple(map(torch.is_complex, levels)),
    )
    job = _job(shape, low.dtype, _shapes(filters), tuple(grids), paired)
    x = _empty(shape, low.dtype, is_channels_last(low))
    _run(_kernel.synthesise, job, x, _checked(parts, job), filters)
    return x


def tap_gradient(x: Tensor, bands: Tensor, low: Tensor, grid: Grid) -> Tensor:
    shape = 1 + bands.shape[2], grid.taps, grid.taps
    filters, order = _for_gradient(shape, x.dtype)
    job, of_weights = _job(x.shape, x.dtype, (filters.shape,), (grid,), (False,)), x.new_empty(math.prod(shape))
    _run(_kernel.correlate, job, x, _checked([bands, low], job), [filters], of_weights.data_ptr())
    return of_weights[order].view(shape)


@functools.cache
def _for_gradient(shape: tuple[int, int, int], dtype: torch.dtype) -> tuple[Tensor, np.ndarray]:
    """The dense programs for taps of this shape, and where each tap is among the weights of the analysis."""
    _, taps_of_weights = dense.templates(shape)[0]
    return prepare(torch.zeros(shape, dtype=dtype, device="cpu"), None), taps_of_weights.argsort()


class _Job(NamedTuple):
    parts: list[tuple[tuple[int, ...], torch.dtype]]  # the shape and dtype of each level's bands, then of the lowpass
    levels: list[tuple]  # all that the kernel asks about a level, apart from its tensors


@functools.lru_cache(256)
def _job(
    shape: tuple[int, ...],
    dtype: torch.dtype,
    filter_shapes: tuple[torch.Size, ...],
    grids: tuple[Grid, ...],
    paired: tuple[bool, ...],
) -> _Job:
    """The transform of such images, if the filters and the grids suit them."""
    (batch, channels, *size), job = shape, _Job([], [])
    if dtype not in COMPLEX or 0 in shape:
        raise RuntimeError(f"the CPU kernel cannot take {dtype} images of shape {tuple(shape)}")
    for (count, side, _), grid, is_paired in zip(filter_shapes, grids, paired, strict=True):
        rows, columns, taps, edges, adds_mirrored = grid[:5]
        if side != taps or (is_paired and count % 2 == 0):
            raise RuntimeError(f"{count} filters of {side}×{side} taps were not prepared for this level")
        if size != [rows.length, columns.length]:
            raise RuntimeError(f"a level of size {tuple(size)} was given the grid of {(rows.length, columns.length)}")
        size = [rows.outputs, columns.outputs]
        bands, band_dtype = (count // 2, COMPLEX[dtype]) if is_paired else (count - 1, dtype)
        job.parts.append(((batch, channels, bands, *size), band_dtype))
        job.levels.append((count, is_paired, rows, columns, taps, _EDGES[edges], adds_mirrored))
    job.parts.append(((batch, channels, *size), dtype))
    return job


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


def _run(task: Any, job: _Job, x: Tensor, parts: Sequence[Tensor], filters: Sequence[Tensor], result: int = 0) -> None:
    levels, dtype = [], x.dtype
    for level, bands, arguments in zip(filters, parts, job.levels, strict=False):
        if not (level.dtype == dtype and level.is_cpu and x.is_cpu and level.is_contiguous()):
            raise RuntimeError(f"these filters were not prepared for {dtype} images on {x.device}")
        levels.append((level.data_ptr(), bands.data_ptr(), bands.stride(), arguments))
    image, low = (x.data_ptr(), x.stride()), (parts[-1].data_ptr(), parts[-1].stride())
    task(variant, dtype == torch.float64, *x.shape[:2], image, low, tuple(levels), torch.get_num_threads(), result)
