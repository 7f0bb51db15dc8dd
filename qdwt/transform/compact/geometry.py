"""Where the taps of a compact wavelet fall on an image, and what they find beyond its edges.

On each axis, coefficient a of a level is Σ_u taps[u] · x[2a + u − before]. All sizes may be symbolic.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import torch
from torch import Tensor

#: How the axis goes on. "wrap" repeats it and "mirror" reflects it (... 1 0 | 0 1 ...), both after an odd length has
#: gained one sample; they give ⌈length/2⌉ coefficients. "open" adds a margin, and keeps every coefficient that touches
#: the image.
Edges = Literal["wrap", "mirror", "open"]


class Axis(NamedTuple):
    length: int  # of the level's input
    before: int  # how far the taps of the first coefficient start before the first sample
    outputs: int  # the number of coefficients


class Grid(NamedTuple):
    """One level. The samples that it adds, an odd side's last or an open margin, are mirror images or zeros."""

    rows: Axis
    columns: Axis
    taps: int  # n, on each axis
    edges: Edges
    adds_mirrored: bool

    def for_inverse(self) -> "Grid":
        """The grid whose adjoint is this one's inverse: it drops the added samples, where the adjoint adds them up."""
        return Grid(self.rows, self.columns, self.taps, self.edges, False)


def make_grids(size: Sequence[int], taps: Sequence[int], mirrors: Sequence[bool], mode: str) -> list[Grid]:
    """The grid of each level, finest first. `mirrors` says whether a mirror only permutes that level's filters.

    >>> [grid.rows for grid in make_grids((21, 32), [8, 8], [False, False], "periodic")]
    [Axis(length=21, before=3, outputs=11), Axis(length=11, before=3, outputs=6)]
    >>> [grid.rows for grid in make_grids((21, 32), [8, 8], [False, False], "zero")]
    [Axis(length=21, before=7, outputs=14), Axis(length=14, before=7, outputs=11)]
    """
    (height, width), origin, grids = size, 0, []
    for n, is_mirrored in zip(taps, mirrors, strict=True):
        edges: Edges = "wrap" if mode == "periodic" else "mirror" if mode == "symmetric" and is_mirrored else "open"
        before, after = n // 2 - 1, n // 2
        if edges == "open":  # start early by a whole number of coefficients, so that they sit where periodic ones do
            before, after = before + 2 * ((origin + n // 2) // 2) - origin, n - 1
        rows, columns = (Axis(side, before, (side + before + after - n) // 2 + 1) for side in (height, width))
        grids.append(Grid(rows, columns, n, edges, mode != "zero"))
        height, width, origin = rows.outputs, columns.outputs, _next_origin(origin, grids[-1])
    return grids


def origins(grids: Sequence[Grid]) -> list[int]:
    """For each level, the index on either axis of the coefficient that is centred on the image's first pixel."""
    found = [0]
    for grid in grids:
        found.append(_next_origin(found[-1], grid))
    return found[1:]


def _next_origin(origin: int, grid: Grid) -> int:
    return (origin + grid.rows.before - (grid.taps // 2 - 1)) // 2


def is_channels_last(x: Tensor) -> bool:
    """Whether the channels of images (B, C, H, W) lie side by side. Bands are then in `torch.channels_last_3d`."""
    return x.shape[1] > 1 and x.stride(1) == 1 and not x.is_contiguous()


def laid_out(x: Tensor, channels_last: bool) -> Tensor:
    """Images or bands (B, C, ...), dense, with the channels last in memory or in their place."""
    return x.movedim(1, -1).contiguous().movedim(-1, 1) if channels_last else x.contiguous()


def empty(shape: Sequence[int], like: Tensor, dtype: torch.dtype, channels_last: bool) -> Tensor:
    """Memory for a result, as `laid_out` would have it."""
    return torch.empty(shape, dtype=dtype, device=like.device, memory_format=memory_format(shape, channels_last))


def memory_format(shape: Sequence[int], channels_last: bool) -> torch.memory_format:
    """torch's name for that layout."""
    if not channels_last:
        return torch.contiguous_format
    return torch.channels_last if len(shape) == 4 else torch.channels_last_3d
