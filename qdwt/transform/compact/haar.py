"""Haar's wavelet as sums and differences of slices, which in plain torch are much quicker than its convolutions."""

from collections.abc import Sequence

import torch
from torch import Tensor

from qdwt._torch.layout import empty, is_channels_last
from qdwt._torch.tracing import is_recording, needs_autograd
from qdwt.banks.compact import CompactDesign
from qdwt.transform.call import is_plain
from qdwt.transform.compact import plain
from qdwt.transform.compact.borders import borders
from qdwt.transform.compact.geometry import Grid
from qdwt.transform.compact.plain import prepare, readable

__all__ = ["analyse", "prepare", "supports", "synthesise"]


def supports(design: CompactDesign, grid: Grid) -> bool:
    return design.is_haar and plain.supports(design, grid)


def analyse(x: Tensor, filters: Sequence[Tensor], grids: Sequence[Grid], paired: Sequence[bool]) -> list[Tensor]:
    if not _can_write_results([x]):
        return plain.analyse(x, filters, grids, paired)
    low, channels_last, parts = readable(x), is_channels_last(x), []
    for taps, grid in zip(filters, grids, strict=True):
        rows, columns = borders(grid)
        low = rows.extended(columns.extended(low))
        sums, differences = _halves(low[:, :, ::2], low[:, :, 1::2])
        *batch, height, width = (*x.shape[:2], grid.rows.outputs, grid.columns.outputs)
        low = empty((*batch, height, width), low, low.dtype, channels_last)
        parts.append(empty((*batch, len(taps) - 1, height, width), low, low.dtype, channels_last))
        for i, result in enumerate([low, *parts[-1].unbind(2)]):
            source = differences if i % 2 else sums
            torch.add(source[..., ::2], source[..., 1::2], alpha=-1 if i // 2 else 1, out=result)
    return [part.to(x.dtype) for part in (*parts, low)]


def synthesise(parts: Sequence[Tensor], filters: Sequence[Tensor], grids: Sequence[Grid]) -> Tensor:
    if not _can_write_results(parts) or len(filters[0]) == 1:
        return plain.synthesise(parts, filters, grids)
    x, channels_last = readable(parts[-1]), is_channels_last(parts[-1])
    for bands, grid in zip(parts[-2::-1], grids[::-1], strict=True):
        down, across, diagonal = readable(bands).unbind(2)
        halves = _halves(x, down), _halves(across, diagonal)
        x = empty((*x.shape[:2], 2 * x.shape[2], 2 * x.shape[3]), x, x.dtype, channels_last)
        for row, (mean, slope) in enumerate(zip(*halves, strict=True)):
            torch.add(mean, slope, out=x[:, :, row::2, ::2])
            torch.sub(mean, slope, out=x[:, :, row::2, 1::2])
        rows, columns = borders(grid)
        x = columns.trimmed(rows.trimmed(x))
    is_whole = grids[0].rows.length % 2 == grids[0].columns.length % 2 == 0
    return x.to(parts[-1].dtype) if is_whole else plain.finished(x, parts[-1], True)


def _halves(a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
    """(a + b) / 2 and (a − b) / 2."""
    return torch.add(a, b).mul_(0.5), torch.sub(a, b).mul_(0.5)


def _can_write_results(tensors: Sequence[Tensor]) -> bool:
    """Operators with `out=` have no derivative, and suit no graph, subclass or batch of gradients."""
    return not (is_recording() or needs_autograd(tensors)) and all(map(is_plain, tensors))
