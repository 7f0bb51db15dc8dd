"""Compact wavelets on ordinary CPU tensors: the optional C++ kernel in `kernel/`, which runs `programs`.

The kernel takes addresses on trust, so every tensor's shape and dtype is checked here. It follows any strides.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from qdwt._native import Extension
from qdwt._torch.dtypes import COMPLEX
from qdwt.banks import Design
from qdwt.transform.engines.convolution.geometry import Grid, is_channels_last
from qdwt.transform.engines.convolution.programs import compile_taps, dense

_extension = Extension("qdwt.transform._compact")
_kernel, variants = _extension.module, _extension.variants
release, last_scratch = _extension.release, _extension.last_scratch

available = _kernel is not None

#: The variant in use.
variant = next(iter(variants), "")

_EDGES = {"wrap": 0, "mirror": 1, "open": 2}  # as in kernel/job.h
_CHANNELS_LAST = {4: torch.channels_last, 5: torch.channels_last_3d}


def describe() -> str:
    """The variant of the kernel that is in use, or why there is none."""
    return _extension.describe(variant)


def prepare(taps: Tensor, design: Design | None) -> Tensor:
    """The taps' programs, padded to a shape (1 + J, n, any) that still says what they are for."""
    count, side, _ = taps.shape
    numbers = compile_taps(np.array(taps.tolist()), design)
    padded = np.append(numbers, np.zeros(-len(numbers) % (count * side)))
    return torch.tensor(padded.reshape(count, side, -1), dtype=taps.dtype, device="cpu")


def analyse(x: Tensor, filters: Sequence[Tensor], grids: Sequence[Grid], paired: Sequence[bool]) -> list[Tensor]:
    last = is_channels_last(x)
    parts = [_empty(*layout, last) for layout in _part_layouts(x, filters, grids, paired)]
    _run(_kernel.analyse, x, parts, filters, grids)
    return parts


def synthesise(parts: Sequence[Tensor], filters: Sequence[Tensor], grids: Sequence[Grid]) -> Tensor:
    low, finest = parts[-1], grids[0]
    x = _empty((*low.shape[:2], finest.rows.length, finest.columns.length), low.dtype, is_channels_last(low))
    _check_parts(x, parts, filters, grids)
    _run(_kernel.synthesise, x, parts, filters, grids)
    return x


def tap_gradient(x: Tensor, bands: Tensor, low: Tensor, grid: Grid) -> Tensor:
    shape = 1 + bands.shape[2], grid.taps, grid.taps
    filters = [prepare(x.new_zeros(shape), None)]
    _check_parts(x, [bands, low], filters, [grid])
    of_weights, (_, order) = x.new_empty(math.prod(shape)), dense.templates(shape)[0]
    _run(_kernel.weight_gradient, x, [bands, low], filters, [grid], of_weights.data_ptr())
    return of_weights[torch.as_tensor(order.argsort(), device="cpu")].view(shape)


def _empty(shape: Sequence[int], dtype: torch.dtype, channels_last: bool) -> Tensor:
    return _extension.empty(shape, dtype, _CHANNELS_LAST[len(shape)] if channels_last else torch.contiguous_format)


def _part_layouts(
    x: Tensor, filters: Sequence[Tensor], grids: Sequence[Grid], paired: Sequence[bool]
) -> list[tuple[tuple[int, ...], torch.dtype]]:
    """The shape and dtype of each part of the transform of `x`, if the filters and the grids suit it."""
    (batch, channels, *size), dtype, layouts = x.shape, x.dtype, []
    if dtype not in COMPLEX or not x.is_cpu or 0 in x.shape:
        raise RuntimeError(f"the CPU kernel cannot take {dtype} images of shape {tuple(x.shape)} on {x.device}")
    for level, (rows, columns, taps, _, _), is_paired in zip(filters, grids, paired, strict=True):
        count, side, _ = level.shape
        fits = side == taps and (count % 2 or not is_paired)
        if not (fits and level.dtype == dtype and level.is_cpu and level.is_contiguous()):
            raise RuntimeError(f"these filters were not prepared for a {dtype} level of {taps}×{taps} taps")
        if size != [rows.length, columns.length]:
            raise RuntimeError(f"a level of size {tuple(size)} was given the grid of {(rows.length, columns.length)}")
        size = [rows.outputs, columns.outputs]
        bands, band_dtype = (count // 2, COMPLEX[dtype]) if is_paired else (count - 1, dtype)
        layouts.append(((batch, channels, bands, *size), band_dtype))
    return [*layouts, ((batch, channels, *size), dtype)]


def _check_parts(x: Tensor, parts: Sequence[Tensor], filters: Sequence[Tensor], grids: Sequence[Grid]) -> None:
    layouts = _part_layouts(x, filters, grids, [bands.is_complex() for bands in parts[:-1]])
    for part, (shape, dtype) in zip(parts, layouts, strict=True):
        if part.shape != shape or part.dtype != dtype or not part.is_cpu:
            raise RuntimeError(
                f"the CPU kernel needs a {dtype} tensor of shape {shape}, "
                f"got a {part.dtype} one of shape {tuple(part.shape)} on {part.device}"
            )


def _run(
    task: Any, x: Tensor, parts: Sequence[Tensor], filters: Sequence[Tensor], grids: Sequence[Grid], result: int = 0
) -> None:
    levels = tuple(
        (level.data_ptr(), level.shape[0], bands.data_ptr(), bands.stride(), bands.is_complex(), *grid[:3],
         _EDGES[grid.edges], grid.adds_mirrored)
        for level, bands, grid in zip(filters, parts[:-1], grids, strict=True)
    )  # fmt: skip
    image, low = ((images.data_ptr(), images.stride()) for images in (x, parts[-1]))
    task(variant, x.dtype == torch.float64, *x.shape[:2], image, low, levels, torch.get_num_threads(), result)
