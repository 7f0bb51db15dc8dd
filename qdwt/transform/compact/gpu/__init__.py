"""The engine for compact wavelets on every device but the CPU: one operator for each level and direction.

Where Triton runs, that operator is one launch. Elsewhere it is the plain engine's level.
"""

from collections.abc import Sequence

from torch import Tensor

from qdwt._torch.layout import is_channels_last
from qdwt.banks import Design
from qdwt.transform.compact.geometry import Grid
from qdwt.transform.compact.gpu.launch import prepare
from qdwt.transform.compact.gpu.operators import merge, split
from qdwt.transform.compact.plain import tap_gradient

__all__ = ["analyse", "prepare", "supports", "synthesise", "tap_gradient"]


def supports(design: Design, grid: Grid) -> bool:
    return design.directions == 6 and not grid.spread and grid.depth is None


def analyse(x: Tensor, filters: Sequence[Tensor], grids: Sequence[Grid], paired: Sequence[bool]) -> list[Tensor]:
    channels_last, parts = is_channels_last(x), []
    for taps, grid, is_paired in zip(filters, grids, paired, strict=True):
        x, bands = split(x, taps, is_paired, channels_last, *grid[:5])
        parts.append(bands)
    return [*parts, x]


def synthesise(parts: Sequence[Tensor], filters: Sequence[Tensor], grids: Sequence[Grid]) -> Tensor:
    x = parts[-1]
    channels_last = is_channels_last(x)
    for bands, taps, grid in zip(parts[-2::-1], filters[::-1], grids[::-1], strict=True):
        x = merge(x, bands, taps, channels_last, *grid[:5])
    return x
