"""The engine for ordinary CPU tensors: the optional C++ kernel in `kernel/`, which does its own FFTs.

The kernel takes addresses on trust, so every tensor's shape, dtype and layout is checked here.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from qdwt._native import Extension
from qdwt._torch.dtypes import COMPLEX
from qdwt.banks.geometry import Shape
from qdwt.transform.borders import Padding

_extension = Extension("qdwt.transform._fused", newest="tabulate")
kernel, variants = _extension.module, _extension.variants
empty, release, last_scratch = _extension.empty, _extension.release, _extension.last_scratch

_Layout = tuple[tuple[int, ...], torch.dtype]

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


def analyse(
    x: Tensor, filters: Sequence[Tensor], paired: Sequence[bool], padding: Padding | None = None
) -> list[Tensor]:
    """`Engine.analyse`. With a `padding`, it is that of the padded images, which are never stored."""
    (batch, height, width), dtype = x.shape, x.dtype
    padding = padding or Padding((height, width), (height, width), False)
    layouts = _part_layouts(batch, padding, dtype, filters, paired)
    parts = [empty(shape, kind) for shape, kind in layouts]
    _run(kernel.analyse, readable(x, (batch, *padding.size), dtype), parts, filters, padding)
    return parts


def synthesise(parts: Sequence[Tensor], filters: Sequence[Tensor], padding: Padding | None = None) -> Tensor:
    """The adjoint of `analyse`."""
    (batch, height, width), dtype = parts[-1].shape, parts[-1].dtype
    size = height << len(filters), width << len(filters)
    padding = padding or Padding(size, size, False)
    layouts = _part_layouts(batch, padding, dtype, filters, [band.is_complex() for band in parts[:-1]])
    parts = [readable(part, shape, kind) for part, (shape, kind) in zip(parts, layouts, strict=True)]
    x = empty((batch, *padding.size), dtype)
    _run(kernel.synthesise, x, parts, filters, padding)
    return x


def _part_layouts(
    batch: int, padding: Padding, dtype: torch.dtype, filters: Sequence[Tensor], paired: Sequence[bool]
) -> Sequence[_Layout]:
    """The shape and dtype of each part of the transform of such images, if the filters suit them."""
    levels = [(m.shape, m.dtype == dtype and m.is_cpu and m.is_contiguous()) for m in filters]
    return _checked_layouts(batch, padding.size, padding.padded, dtype, variant, tuple(levels), tuple(paired))


@functools.lru_cache(1024)  # for a small image these sums take longer than the transform
def _checked_layouts(
    batch: int,
    size: Shape,
    padded: Shape,
    dtype: torch.dtype,
    variant: str,
    levels: tuple[tuple[torch.Size, bool], ...],
    paired: tuple[bool, ...],
) -> Sequence[_Layout]:
    (height, width), members, layouts = padded, levels[0][0][2], list[_Layout]()
    if dtype not in COMPLEX or members not in (4, 8) or min(batch, *size) < 1 or size[0] > height or size[1] > width:
        raise RuntimeError(
            f"the CPU kernel cannot take {dtype} images of shape {(batch, *size)}, padded to {padded}, "
            f"with orbits of {members}"
        )
    for (shape, is_readable), is_paired in zip(levels, paired, strict=True):
        bands, rows, band_width = shape[1] - 1, height // 2, 2 * width // members
        expected = _prepared_shape(shape[0], (1 + bands, members, rows, band_width // 2 + 1), lanes(dtype))
        if bands % 2 or height % (members // 2) or width % (members // 2) or shape != expected or not is_readable:
            raise RuntimeError(f"these filters were not prepared for a {dtype} level of size {(height, width)}")
        count, kind = (bands // 2, COMPLEX[dtype]) if is_paired else (bands, dtype)
        layouts.append(((batch, count, rows, band_width), kind))
        height, width = height // 2, width // 2
    return *layouts, ((batch, height, width), dtype)


def _prepared_shape(parts: int, layout: Sequence[int], lanes: int) -> tuple[int, ...]:
    """Room for the strips, for the phases, and for a last vector to be read whole."""
    count, members, rows, columns = layout
    return parts, count, members, rows * columns + rows + columns + lanes


def _run(direction: Any, x: Tensor, parts: Sequence[Tensor], filters: Sequence[Tensor], padding: Padding) -> None:
    levels = [
        (m.data_ptr(), bands.data_ptr(), m.shape[:2], bands.is_complex())
        for m, bands in zip(filters, parts, strict=False)
    ]
    direction(
        *(variant, x.dtype == torch.float64, x.data_ptr(), parts[-1].data_ptr()),
        *(x.shape, padding.padded, padding.is_mirrored, filters[0].shape[2], tuple(levels), torch.get_num_threads()),
    )
