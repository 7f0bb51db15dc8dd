"""The engine for ordinary CPU tensors: the optional C++ kernel in `kernel/`, which does its own FFTs.

The kernel takes addresses on trust, so every tensor's shape, dtype and layout is checked here.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from qdwt._native import Extension
from qdwt._torch.dtypes import COMPLEX

_extension = Extension("qdwt.transform._fused")
_kernel, variants = _extension.module, _extension.variants
empty, release, last_scratch = _extension.empty, _extension.release, _extension.last_scratch

available = _kernel is not None

#: The variant in use. Filters are prepared for a variant, so call `qdwt.clear_cache` after changing it.
variant = next(iter(variants), "")


def describe() -> str:
    """The variant of the kernel that is in use, or why there is none."""
    return _extension.describe(variant)


def prepare(filters: Tensor, width: int) -> Tensor:
    """The filters as `kernel/filters.h` lays them out."""
    (count, members, rows, columns), dtype, prepared = filters.shape, filters.real.dtype, list[Tensor]()
    filters = _plain(filters, filters.shape, COMPLEX[dtype])

    def allocate(parts: int) -> int:
        prepared[:] = [empty(_prepared_shape(parts, count - 1, members, rows, columns, dtype), dtype)]
        prepared[0].view(-1)[parts * filters.numel() :] = 0
        return prepared[0].data_ptr()

    _kernel.prepare(dtype == torch.float64, (filters.data_ptr(), tuple(filters.shape), width, _lanes(dtype), allocate))
    return prepared[0]


def analyse(x: Tensor, filters: Sequence[Tensor], paired: Sequence[bool]) -> list[Tensor]:
    layouts = _part_layouts(x.shape, x.dtype, filters, paired)
    parts = [empty(*layout) for layout in layouts]
    _run(_kernel.analyse, _plain(x, x.shape, x.dtype), parts, filters)
    return parts


def synthesise(parts: Sequence[Tensor], filters: Sequence[Tensor]) -> Tensor:
    (batch, height, width), dtype = parts[-1].shape, parts[-1].dtype
    shape = batch, height << len(filters), width << len(filters)
    layouts = _part_layouts(shape, dtype, filters, [band.is_complex() for band in parts[:-1]])
    x = empty(shape, dtype)
    _run(_kernel.synthesise, x, [_plain(part, *layout) for part, layout in zip(parts, layouts, strict=True)], filters)
    return x


def _part_layouts(
    shape: Sequence[int], dtype: torch.dtype, filters: Sequence[Tensor], paired: Sequence[bool]
) -> list[tuple[tuple[int, ...], torch.dtype]]:
    """The shape and dtype of each part of the transform of such images, if the filters suit them."""
    (batch, height, width), members, layouts = shape, filters[0].shape[2], []
    if dtype not in COMPLEX or members not in (4, 8) or min(shape) < 1:
        raise RuntimeError(
            f"the CPU kernel cannot take {dtype} images of shape {tuple(shape)} with orbits of {members}"
        )
    for level, is_paired in zip(filters, paired, strict=True):
        bands, rows, band_width = level.shape[1] - 1, height // 2, 2 * width // members
        expected = _prepared_shape(level.shape[0], bands, members, rows, band_width // 2 + 1, dtype)
        fits = not (bands % 2 or height % (members // 2) or width % (members // 2))
        if not (fits and level.shape == expected and level.dtype == dtype and level.is_cpu and level.is_contiguous()):
            raise RuntimeError(f"these filters were not prepared for a {dtype} level of size {(height, width)}")
        layouts.append(
            ((batch, bands // 2, rows, band_width), COMPLEX[dtype])
            if is_paired
            else ((batch, bands, rows, band_width), dtype)
        )
        height, width = height // 2, width // 2
    return [*layouts, ((batch, height, width), dtype)]


def _prepared_shape(
    parts: int, bands: int, members: int, rows: int, columns: int, dtype: torch.dtype
) -> tuple[int, ...]:
    """Room for the strips, for the phases, and for a last vector to be read whole."""
    return parts, 1 + bands, members, rows * columns + rows + columns + _lanes(dtype)


def _lanes(dtype: torch.dtype) -> int:
    return variants[variant] // dtype.itemsize


def _plain(x: Tensor, shape: Sequence[int], dtype: torch.dtype) -> Tensor:
    """`x` with its values in a plain array, if it has this shape and dtype."""
    if x.shape != shape or x.dtype != dtype or not x.is_cpu:
        raise RuntimeError(
            f"the CPU kernel needs a {dtype} tensor of shape {tuple(shape)}, "
            f"got a {x.dtype} one of shape {tuple(x.shape)} on {x.device}"
        )
    return x.resolve_conj().resolve_neg().contiguous()


def _run(direction: Any, x: Tensor, parts: Sequence[Tensor], filters: Sequence[Tensor]) -> None:
    levels = tuple(
        (level.data_ptr(), bands.data_ptr(), level.shape[1] - 1, level.shape[0], bands.is_complex())
        for level, bands in zip(filters, parts[:-1], strict=True)
    )
    is_double, members, threads = x.dtype == torch.float64, filters[0].shape[2], torch.get_num_threads()
    direction(variant, is_double, x.data_ptr(), parts[-1].data_ptr(), tuple(x.shape), members, levels, threads)
