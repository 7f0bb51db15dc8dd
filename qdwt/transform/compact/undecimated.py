"""The shift-invariant transform (à trous) of a compact wavelet: the same taps, spread out at each level."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt._torch.dtypes import pair, unpair
from qdwt._torch.indexing import add_at, mirror_index, wrap_index
from qdwt._torch.precision import exact_conv2d
from qdwt._torch.private import fixed, for_any_size
from qdwt.banks import Design
from qdwt.transform.compact.geometry import Grid
from qdwt.transform.compact.plain import as_planes, finished, prepare, readable

__all__ = ["analyse", "extended", "prepare", "supports", "synthesise", "trimmed"]


def supports(design: Design, grid: Grid) -> bool:
    return grid.spread > 0


def analyse(x: Tensor, filters: Sequence[Tensor], grids: Sequence[Grid], paired: Sequence[bool]) -> list[Tensor]:
    with for_any_size(x.shape):
        low, leading, parts = extended(as_planes(readable(x).unsqueeze(2)), grids), x.shape[:2], []
        for taps, grid, is_paired in zip(filters, grids, paired, strict=True):
            weight = taps.unsqueeze(1) if grid.gain == 1 else taps.unsqueeze(1) * grid.gain
            y = _periodic_convolution(low, weight, grid.spread, grid.taps // 2 - 1)
            low, bands = y[:, :1], y[:, 1:].reshape(*leading, taps.shape[0] - 1, *y.shape[2:])
            parts.append(pair(bands) if is_paired else bands)
        return [finished(part, x, False) for part in (*parts, low.reshape(*leading, *low.shape[2:]))]


def synthesise(parts: Sequence[Tensor], filters: Sequence[Tensor], grids: Sequence[Grid]) -> Tensor:
    *levels, low = [readable(part) for part in parts]
    with for_any_size(low.shape):
        x = as_planes(low.unsqueeze(2))
        for bands, taps, grid in zip(levels[::-1], filters[::-1], grids[::-1], strict=True):
            weight = taps.flip(1, 2).unsqueeze(0) / round(1 / grid.gain)
            x = _periodic_convolution(torch.cat([x, as_planes(unpair(bands))], 1), weight, grid.spread, grid.taps // 2)
        x = trimmed(x, grids)
        return finished(x.reshape(*low.shape[:2], *x.shape[2:]), parts[-1], False)


def extended(x: Tensor, grids: Sequence[Grid]) -> Tensor:
    """Images (B, C, H, W) with the margin of the first level."""
    grid = grids[0]
    if grid.margin == (0, 0):
        return x
    if not grid.adds_mirrored:
        return F.pad(x, (0, sum(grid.margin)) * (x.ndim - 2))
    for dim in range(2, x.ndim):
        x = x.index_select(dim, _mirrored(x.shape[dim], grid.margin, x.device))
    return x


def trimmed(x: Tensor, grids: Sequence[Grid]) -> Tensor:
    """The adjoint of `extended`."""
    grid = grids[0]
    for dim, axis in ((2, grid.rows), (3, grid.columns)):
        inside = x.narrow(dim, 0, axis.length)
        if grid.adds_mirrored and grid.margin != (0, 0):
            inside = add_at(torch.zeros_like(inside), dim, _mirrored(axis.length, grid.margin, x.device), x)
        x = inside
    return x


def _mirrored(length: int, margin: tuple[int, int], device: torch.device) -> Tensor:
    """The sample at each position of an axis with its symmetric margin."""
    positions = torch.arange(length + margin[1], device=device), torch.arange(-margin[0], 0, device=device)
    return mirror_index(torch.cat(positions), length)


def _periodic_convolution(x: Tensor, weight: Tensor, step: int, taps_before: int) -> Tensor:
    for dim in (2, 3):
        position = torch.arange(x.shape[dim] + step * (fixed(weight.shape)[2] - 1), device=x.device)
        x = x.index_select(dim, wrap_index(position - step * taps_before, x.shape[dim]))
    return exact_conv2d(x, weight.to(x.dtype), dilation=step)
