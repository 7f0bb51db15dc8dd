"""The shift-invariant transform (à trous) of a compact wavelet: the same taps, spread out at each level."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt._torch.dtypes import pair, unpair
from qdwt._torch.precision import exact_conv2d
from qdwt._torch.private import fixed, for_any_size
from qdwt.banks import Design
from qdwt.transform.compact.borders import borders
from qdwt.transform.compact.geometry import Grid
from qdwt.transform.compact.plain import apart, as_planes, finished, prepare, readable

__all__ = ["analyse", "extended", "prepare", "supports", "synthesise", "trimmed"]


def supports(design: Design, grid: Grid) -> bool:
    return grid.spread > 0 and grid.depth is None


def analyse(x: Tensor, filters: Sequence[Tensor], grids: Sequence[Grid], paired: Sequence[bool]) -> list[Tensor]:
    with for_any_size(x.shape):
        low, leading, parts = extended(as_planes(readable(x).unsqueeze(2)), grids), x.shape[:2], []
        for taps, grid, is_paired in zip(filters, grids, paired, strict=True):
            y = _split(low, taps, grid)
            low, bands = y[:, :1], y[:, 1:].reshape(*leading, fixed(y.shape)[1] - 1, *y.shape[2:])
            parts.append(pair(bands) if is_paired else bands)
        return [finished(part, x, False) for part in (*parts, low.reshape(*leading, *low.shape[2:]))]


def synthesise(parts: Sequence[Tensor], filters: Sequence[Tensor], grids: Sequence[Grid]) -> Tensor:
    *levels, low = [readable(part) for part in parts]
    with for_any_size(low.shape):
        x = as_planes(low.unsqueeze(2))
        for bands, taps, grid in zip(levels[::-1], filters[::-1], grids[::-1], strict=True):
            x = _merge(torch.cat([x, as_planes(unpair(bands))], 1), taps, grid)
        x = trimmed(x, grids)
        return finished(x.reshape(*low.shape[:2], *x.shape[2:]), parts[-1], False)


def extended(x: Tensor, grids: Sequence[Grid]) -> Tensor:
    """Images (B, C, H, W) with the margin of the first level."""
    rows, columns = borders(grids[0])
    if any(rows.margin) and not rows.adds_mirrored:
        return F.pad(x, (0, sum(rows.margin)) * 2)
    return columns.with_margin(rows.with_margin(x))


def trimmed(x: Tensor, grids: Sequence[Grid]) -> Tensor:
    """The adjoint of `extended`."""
    rows, columns = borders(grids[0])
    return columns.without_margin(rows.without_margin(x))


def _split(x: Tensor, taps: Tensor, grid: Grid) -> Tensor:
    """From planes (N, 1, H, W) to a level's lowpass and subbands (N, 1 + J, H, W)."""
    weight = taps if grid.gain == 1 else taps * grid.gain
    if taps.ndim == 3:
        return _convolve(x, weight.unsqueeze(1), grid, (2, 3), False)
    halves = _convolve(x, taps[:, None, None], grid, (3,), False)
    y = _convolve(apart(halves, 1), weight[:, None, :, None], grid, (2,), False)
    return y.reshape(x.shape[0], fixed(taps.shape)[0] ** 2, *y.shape[2:])


def _merge(y: Tensor, taps: Tensor, grid: Grid) -> Tensor:
    """The adjoint of `_split`."""
    if taps.ndim == 3:
        return _convolve(y, taps.flip(1, 2).unsqueeze(0) / round(1 / grid.gain), grid, (2, 3), True)
    count, taps = fixed(taps.shape)[0], taps.flip(1)
    halves = _convolve(apart(y, count), taps[None, :, :, None] * grid.gain, grid, (2,), True)
    return _convolve(halves.reshape(y.shape[0], count, *y.shape[2:]), taps[None, :, None], grid, (3,), True)


def _convolve(x: Tensor, weight: Tensor, grid: Grid, dims: Sequence[int], is_adjoint: bool) -> Tensor:
    for dim in dims:
        x = borders(grid)[dim - 2].wrapped(x, grid.spread, is_adjoint)
    return exact_conv2d(x, weight.to(x.dtype), dilation=grid.spread)
