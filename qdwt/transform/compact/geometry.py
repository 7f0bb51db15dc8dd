"""Where the taps of a compact wavelet fall on an image, and what they find beyond its edges.

On each axis, coefficient a of a level is Σ_u taps[u] · x[2a + u − before]. All sizes may be symbolic.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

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
    depth: None = None
    #: An undecimated level's coefficient a is gain · Σ_u taps[u] · x[(a + spread · (u − before)) mod outputs].
    spread: int = 0
    gain: float = 1.0
    #: What the first of them adds after the last sample: all that lies before the image, and before that, after it.
    margin: tuple[int, int] = (0, 0)

    def for_inverse(self) -> "Grid":
        """The grid whose adjoint is this one's inverse: it drops the added samples, where the adjoint adds them up.

        Without decimation, it takes the mean over the shifts of the decimated grid.
        """
        gain = 1 / 4 if self.spread else 1.0
        return Grid(self.rows, self.columns, self.taps, self.edges, False, self.depth, self.spread, gain, self.margin)


class CompactScheme(NamedTuple):
    """The geometry of a compact wavelet at any size."""

    directions: tuple[int, ...]  # for each level, how many subbands it has
    paired: tuple[bool, ...]  # whether they are complex; such filters are their own mirror images
    mode: str
    decimate: bool
    taps: tuple[int, ...]  # the side of its filters

    def geometry(self, size: tuple[int, ...], side: str) -> tuple[Grid, ...]:
        """Where each level's taps fall."""
        if self.decimate:
            grids = make_grids(size, self.taps, self.paired, self.mode)
        else:
            grids = _undecimated_grids(size, self.taps, self.mode)
        return tuple([grid.for_inverse() for grid in grids] if side == "synthesis" else grids)

    def shapes(self, size: tuple[int, ...]) -> tuple[tuple[int, ...], list[tuple[int, ...]]]:
        """`Settings.shapes`."""
        sides = [(grid.rows.outputs, grid.columns.outputs) for grid in self.geometry(size, "analysis")]
        return sides[-1], [(count, *side) for count, side in zip(self.directions, sides, strict=True)]

    def origins(self) -> list[int]:
        """For each level, the index on any axis of the coefficient that is centred on the image's first pixel."""
        found = [0]
        for grid in self.geometry((1, 1), "analysis"):
            found.append(_next_origin(found[-1], grid) if self.decimate else 0)
        return found[1:]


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


def _undecimated_grids(size: Sequence[int], taps: Sequence[int], mode: str) -> list[Grid]:
    """The levels are periodic at any size. In other modes, a margin first holds all that the coarsest reach."""
    before = sum([(n // 2 - 1) << level for level, n in enumerate(taps)])
    margin, grids = (0, 0) if mode == "periodic" else (before, before + (1 << len(taps)) - 1), []
    for level, n in enumerate(taps):
        rows, columns = (Axis(side, n // 2 - 1, side + sum(margin)) for side in size)
        grids.append(Grid(rows, columns, n, "wrap", mode != "zero", None, 1 << level, 1.0, margin))
        size, margin = (rows.outputs, columns.outputs), (0, 0)
    return grids


def _next_origin(origin: int, grid: Grid) -> int:
    return (origin + grid.rows.before - (grid.taps // 2 - 1)) // 2
