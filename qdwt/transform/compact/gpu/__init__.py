"""The engine for compact wavelets on every device but the CPU: one operator for each level and direction.

Where Triton runs, that operator is one launch, or two for an adjoint that must fold a mirrored border back. Elsewhere
it is the plain engine's level.
"""

from collections.abc import Sequence

from torch import Tensor

from qdwt._torch.layout import is_channels_last
from qdwt.banks.compact import CompactDesign
from qdwt.transform.compact.geometry import Grid
from qdwt.transform.compact.gpu.operators import merge, split
from qdwt.transform.compact.plain import tap_gradient

__all__ = ["analyse", "prepare", "supports", "synthesise", "tap_gradient"]

MOST_TAPS = 16  # the running sums of more would not fit in registers


def supports(design: CompactDesign, grid: Grid) -> bool:
    return not grid.spread and grid.taps <= MOST_TAPS and (grid.depth is None or design.is_haar)


def prepare(taps: Tensor, design: CompactDesign | None) -> Tensor:
    return taps.contiguous()


def analyse(x: Tensor, filters: Sequence[Tensor], grids: Sequence[Grid], paired: Sequence[bool]) -> list[Tensor]:
    channels_last, parts = is_channels_last(x), []
    if channels_last and x.ndim == 5:  # the results are contiguous, so the lanes would gather from far apart
        x, channels_last = x.contiguous(), False
    for taps, grid, is_paired in zip(filters, grids, paired, strict=True):
        x, bands = split(x, taps, is_paired, channels_last, *_fields(grid))
        parts.append(bands)
    return [*parts, x]


def synthesise(parts: Sequence[Tensor], filters: Sequence[Tensor], grids: Sequence[Grid]) -> Tensor:
    x = parts[-1]
    channels_last = x.ndim == 4 and is_channels_last(x)
    for bands, taps, grid in zip(parts[-2::-1], filters[::-1], grids[::-1], strict=True):
        x = merge(x, bands, taps, channels_last, *_fields(grid))
    return x


def _fields(grid: Grid) -> tuple:
    return grid.depth and grid.depth.axis.length, grid.rows, grid.columns, grid.edges, grid.adds_mirrored
