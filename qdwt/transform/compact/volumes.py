"""Volumes on an engine for images. The depth is filtered here, and its two halves go to that engine as channels."""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from qdwt._torch.private import fixed, for_any_size
from qdwt._torch.tracing import is_recording
from qdwt.banks.compact import CompactDesign
from qdwt.transform.compact.borders import Border
from qdwt.transform.compact.geometry import Depth, Grid
from qdwt.transform.compact.plain import readable


class Volumes:
    """An engine for (B, C, D, H, W). A level's subbands are those of the depth's lowpass, then all of its highpass."""

    def __init__(self, images: Any) -> None:
        self.images = images

    def supports(self, design: CompactDesign, grid: Grid) -> bool:
        return grid.depth is not None and self.images.supports(design, _flat(grid))

    def prepare(self, taps: Tensor, design: CompactDesign | None) -> Tensor:
        return self.images.prepare(taps, design)

    def analyse(
        self, x: Tensor, filters: Sequence[Tensor], grids: Sequence[Grid], paired: Sequence[bool]
    ) -> list[Tensor]:
        with for_any_size(x.shape):
            low, (batch, channels), parts = readable(x), x.shape[:2], []
            for taps, grid in zip(filters, grids, strict=True):
                halves = _split(low.reshape(batch * channels, 1, low.shape[2], low.shape[3] * low.shape[4]), grid)
                depth = halves.shape[2]
                planes = halves.reshape(batch * channels * 2, depth, *low.shape[3:])
                bands, lows = self.images.analyse(planes, [taps], [_flat(grid)], [False])
                bands = bands.reshape(batch, channels, 2, *bands.shape[1:]).transpose(3, 4)
                lows = lows.reshape(batch, channels, 2, *lows.shape[1:])
                pieces = [bands[:, :, 0], lows[:, :, 1:], bands[:, :, 1]]
                parts.append(torch.cat(pieces, 2) if fixed(bands.shape)[3] else pieces[0])  # or the lowpass alone
                low = lows[:, :, 0]
            return [_finished(part, x) for part in (*parts, low.clone())]

    def synthesise(self, parts: Sequence[Tensor], filters: Sequence[Tensor], grids: Sequence[Grid]) -> Tensor:
        *levels, x = [readable(part) for part in parts]
        with for_any_size(x.shape):
            for bands, taps, grid in zip(levels[::-1], filters[::-1], grids[::-1], strict=True):
                (batch, channels, depth), count = x.shape[:3], fixed(bands.shape)[2] // 2
                lows = torch.stack([x, bands[:, :, count] if count else torch.zeros_like(x)], 2)
                bands = torch.stack([bands[:, :, :count].transpose(2, 3), bands[:, :, count + 1 :].transpose(2, 3)], 2)
                flat = [part.reshape(batch * channels * 2, *part.shape[3:]) for part in (bands, lows)]
                planes = self.images.synthesise(flat, [taps], [_flat(grid)])
                sides = planes.shape[2:]
                x = _merge(planes.reshape(batch * channels, 2, depth, sides[0] * sides[1]), grid)
                x = x.reshape(batch, channels, x.shape[2], *sides)
            return _finished(x, parts[-1])


def _split(x: Tensor, grid: Grid) -> Tensor:
    """From (N, 1, D, M) to the lowpass and the highpass (N, 2, d, M). Slices are whole planes, so sums are quick."""
    depth, border = _along_depth(grid)
    count = depth.axis.outputs
    if grid.spread:
        x = border.wrapped(border.with_margin(x), grid.spread, False)
        slices = [x.narrow(2, u * grid.spread, count) for u in range(border.taps)]
    else:
        x = border.extended(x)
        slices = [x.narrow(2, u, 2 * count - 1)[:, :, ::2] for u in range(border.taps)]
    return torch.cat([_weighted(slices, taps) for taps in depth.taps], 1)


def _merge(y: Tensor, grid: Grid) -> Tensor:
    """The adjoint of `_split`."""
    depth, border = _along_depth(grid)

    def gathered(y: Tensor, taps: Sequence[Sequence[float]], step: int) -> Tensor:
        """The sum of both halves' convolutions with their taps."""
        count = len(taps[0])
        length = y.shape[2] - step * (count - 1)
        slices = [y[:, half : half + 1].narrow(2, u * step, length) for half in (0, 1) for u in reversed(range(count))]
        return _weighted(slices, [*taps[0], *taps[1]])

    if grid.spread:
        return border.without_margin(gathered(border.wrapped(y, grid.spread, True), depth.taps, grid.spread))
    y = border.extended_coefficients(y)
    x = torch.stack([gathered(y, [taps[phase::2] for taps in depth.taps], 1) for phase in (0, 1)], 3)
    return border.trimmed(x.reshape(x.shape[0], 1, 2 * x.shape[2], x.shape[4]))


def _weighted(slices: Sequence[Tensor], weights: Sequence[float]) -> Tensor:
    if is_recording():
        return functools.reduce(operator.add, map(operator.mul, slices, weights))
    total = slices[0] * weights[0]
    for x, weight in zip(slices[1:], weights[1:], strict=True):
        total = total.add(x, alpha=weight)
    return total


def _along_depth(grid: Grid) -> tuple[Depth, Border]:
    assert grid.depth is not None
    axis, edges, taps, margin = grid.depth
    return grid.depth, Border(2, axis, len(taps[0]), edges, grid.adds_mirrored, margin)


def _flat(grid: Grid) -> Grid:
    return Grid(*grid[:5], None, *grid[6:])


def _finished(result: Tensor, like: Tensor) -> Tensor:
    return result.to(like.dtype).contiguous()
