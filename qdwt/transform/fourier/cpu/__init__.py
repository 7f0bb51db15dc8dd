"""The engine for ordinary CPU tensors: the optional C++ kernel in `kernel/`, which does its own FFTs.

The kernel takes addresses on trust, so every tensor's shape, dtype and layout is checked here.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from qdwt._native import Extension
from qdwt._torch.dtypes import COMPLEX
from qdwt.transform.fourier.geometry import Padding

_extension = Extension("qdwt.transform._fused", newest="tabulate")
kernel, variants = _extension.module, _extension.variants
empty, release, last_scratch = _extension.empty, _extension.release, _extension.last_scratch

available = kernel is not None

#: The variant in use. Filters are prepared for a variant, so call `qdwt.clear_cache` after changing it.
variant = next(iter(variants), "")


def describe() -> str:
    """The variant of the kernel that is in use, or why there is none."""
    return _extension.describe(variant)


def lanes(dtype: torch.dtype) -> int:
    """How many numbers a vector holds."""
    return variants[variant] // dtype.itemsize


def room(parts: int, layout: Sequence[int], dtype: torch.dtype) -> Tensor:
    """Where filters (1 + J, n, R, C) are stored with one part or two, as `kernel/filters.h` lays them out."""
    result = empty(_prepared_shape(parts, layout, lanes(dtype)), dtype)
    result.view(-1)[parts * math.prod(layout) :] = 0
    return result


def readable(x: Tensor, shape: Sequence[int], dtype: torch.dtype) -> Tensor:
    """`x` with its values in a plain array, if it has this shape and dtype."""
    if x.shape != shape or x.dtype != dtype or not x.is_cpu:
        raise RuntimeError(
            f"the CPU kernel needs a {dtype} tensor of shape {tuple(shape)}, "
            f"got a {x.dtype} one of shape {tuple(x.shape)} on {x.device}"
        )
    return (x.resolve_conj().resolve_neg() if x.is_conj() or x.is_neg() else x).contiguous()


def prepare(filters: Tensor, width: int) -> Tensor:
    dtype, prepared = filters.real.dtype, list[Tensor]()
    filters = readable(filters, filters.shape, COMPLEX[dtype])

    def allocate(parts: int) -> int:
        prepared[:] = [room(parts, filters.shape, dtype)]
        return prepared[0].data_ptr()

    kernel.prepare(dtype == torch.float64, (filters.data_ptr(), tuple(filters.shape), width, lanes(dtype), allocate))
    return prepared[0]


def analyse(x: Tensor, filters: Sequence[Tensor], padding: Padding, paired: Sequence[bool]) -> list[Tensor]:
    """The padding is added as the images are read, and never stored."""
    dtype = x.dtype
    job = _job(tuple(x.shape)[:-2], padding, dtype, variant, _describe(filters, dtype), tuple(paired))
    parts = [empty(shape, kind) for shape, kind in job.parts]
    _run(kernel.analyse, job, readable(x, job.image, dtype), parts, filters)
    return parts


def synthesise(parts: Sequence[Tensor], filters: Sequence[Tensor], padding: Padding) -> Tensor:
    shape, dtype, paired = tuple(parts[-1].shape), parts[-1].dtype, [band.is_complex() for band in parts[:-1]]
    job = _job(shape[:-2], padding, dtype, variant, _describe(filters, dtype), tuple(paired))
    parts = [readable(part, shape, kind) for part, (shape, kind) in zip(parts, job.parts, strict=True)]
    x = empty(job.image, dtype)
    _run(kernel.synthesise, job, x, parts, filters)
    return x


class _Job(NamedTuple):
    """All about a call but its addresses."""

    image: tuple[int, ...]  # its shape
    parts: Sequence[tuple[tuple[int, ...], torch.dtype]]
    is_double: bool
    geometry: tuple[Any, ...]  # this and the next are arguments for `parse` in module.cpp
    levels: Sequence[tuple[Any, ...]]


def _describe(filters: Sequence[Tensor], dtype: torch.dtype) -> tuple[tuple[torch.Size, bool], ...]:
    """Each level's shape, and whether the kernel can read it."""
    return (*[(m.shape, m.dtype == dtype and m.is_cpu and m.is_contiguous()) for m in filters],)


@functools.lru_cache(1024)  # for a small image these checks take longer than the transform
def _job(
    leading: tuple[int, ...],
    padding: Padding,
    dtype: torch.dtype,
    variant: str,
    filters: tuple[tuple[torch.Size, bool], ...],
    paired: tuple[bool, ...],
) -> _Job:
    (size, (height, width), is_mirrored), batch, members = padding, math.prod(leading), filters[0][0][2]
    if dtype not in COMPLEX or members not in (4, 8) or min(batch, *size) < 1 or size[0] > height or size[1] > width:
        raise RuntimeError(
            f"the CPU kernel cannot take {dtype} images of shape {(*leading, *size)}, padded to {padding.padded}, "
            f"with orbits of {members}"
        )
    parts, levels = list[tuple[tuple[int, ...], torch.dtype]](), []
    for (shape, is_readable), is_paired in zip(filters, paired, strict=True):
        bands, rows, band_width = shape[1] - 1, height // 2, 2 * width // members
        expected = _prepared_shape(shape[0], (1 + bands, members, rows, band_width // 2 + 1), lanes(dtype))
        if bands % 2 or height % (members // 2) or width % (members // 2) or shape != expected or not is_readable:
            raise RuntimeError(f"these filters were not prepared for a {dtype} level of size {(height, width)}")
        count, kind = (bands // 2, COMPLEX[dtype]) if is_paired else (bands, dtype)
        parts.append(((*leading, count, rows, band_width), kind))
        levels.append((expected[:2], is_paired))
        height, width = height // 2, width // 2
    parts.append(((*leading, height, width), dtype))
    geometry = (batch, *size), padding.padded, is_mirrored, members
    return _Job((*leading, *size), parts, dtype == torch.float64, geometry, levels)


def _prepared_shape(parts: int, layout: Sequence[int], lanes: int) -> tuple[int, ...]:
    """Room for the panels, for the phases, and for a last vector to be read whole."""
    count, members, rows, columns = layout
    return parts, count, members, rows * columns + rows + columns + lanes


def _run(direction: Any, job: _Job, x: Tensor, parts: Sequence[Tensor], filters: Sequence[Tensor]) -> None:
    levels = [(filters[i].data_ptr(), parts[i].data_ptr(), *level) for i, level in enumerate(job.levels)]
    threads = torch.get_num_threads()
    direction(variant, job.is_double, x.data_ptr(), parts[-1].data_ptr(), *job.geometry, tuple(levels), threads)
