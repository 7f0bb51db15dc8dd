"""Where the taps of a compact wavelet fall on an image or a volume, and what they find beyond its edges.

On each axis, coefficient a of a level is Σ_u taps[u] · x[2a + u − before]. All sizes may be symbolic.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from qdwt.banks.compact import CompactDesign
from qdwt.banks.separable import named

#: How the axis goes on. "wrap" repeats it and "mirror" reflects it (... 1 0 | 0 1 ...), both after an odd length has
#: gained one sample; they give ⌈length/2⌉ coefficients. "open" adds a margin, and keeps every coefficient that touches
#: the image.
Edges = Literal["wrap", "mirror", "open"]

#: A level on an axis of any length: its number of taps, its edges, how far it reaches before the first sample and
#: after the last, and the index of its coefficient that lies on the first pixel.
Rule = tuple[int, Edges, int, int, int]

#: A lowpass and a highpass filter.
Taps = tuple[tuple[float, ...], ...]


class Axis(NamedTuple):
    length: int  # of the level's input
    before: int  # how far the taps of the first coefficient start before the first sample
    outputs: int  # the number of coefficients


class Depth(NamedTuple):
    """A level along the depth of a volume, or the time of a video."""

    axis: Axis
    edges: Edges
    taps: Taps  # with any gain
    margin: tuple[int, int] = (0, 0)  # as a `Grid`'s


class Grid(NamedTuple):
    """One level. The samples that it adds, an odd side's last or an open margin, are mirror images or zeros."""

    rows: Axis
    columns: Axis
    taps: int  # n, on each axis
    edges: Edges
    adds_mirrored: bool
    depth: Depth | None = None
    #: An undecimated level's coefficient a is gain · Σ_u taps[u] · x[(a + spread · (u − before)) mod outputs].
    spread: int = 0
    gain: float = 1.0
    #: The first of them adds a margin after the last sample. It holds so many samples from before the image, and ahead
    #: of those, so many from after it.
    margin: tuple[int, int] = (0, 0)

    def for_inverse(self) -> "Grid":
        """The grid whose adjoint is this one's inverse: it drops the added samples, where the adjoint adds them up.

        Without decimation, it takes the mean over the shifts of the decimated grid.
        """
        gain = 1 / 4 if self.spread else 1.0
        return Grid(self.rows, self.columns, self.taps, self.edges, False, self.depth, self.spread, gain, self.margin)


class CompactScheme(NamedTuple):
    """The geometry of a compact wavelet at any size. Each tuple has an entry for each level, finest first."""

    directions: tuple[int, ...]  # how many subbands it has
    paired: tuple[bool, ...]  # whether they are complex
    mode: str
    decimate: bool
    rules: tuple[Rule, ...]  # for the rows and the columns
    depth_rules: tuple[Rule, ...] = ()
    depth_taps: tuple[tuple[Taps, Taps], ...] = ()  # of the analysis, and of the synthesis

    def geometry(self, size: tuple[int, ...], side: str) -> tuple[Grid, ...]:
        """Where each level's taps fall."""
        rows, columns = (self._axes(length, self.rules) for length in size[-2:])
        grids = []
        for level, (n, edges, *_) in enumerate(self.rules):
            spread, margin = 0 if self.decimate else 1 << level, self._margin(self.rules, level)
            grid = Grid(rows[level], columns[level], n, edges, self.mode != "zero", None, spread, 1.0, margin)
            grids.append(grid.for_inverse() if side == "synthesis" else grid)
        if self.depth_rules:
            for level, axis in enumerate(self._axes(size[0], self.depth_rules)):
                taps, margin = self.depth_taps[level][side == "synthesis"], self._margin(self.depth_rules, level)
                grids[level] = Grid(
                    *grids[level][:5], Depth(axis, self.depth_rules[level][1], taps, margin), *grids[level][6:]
                )
        return tuple(grids)

    def shapes(self, size: tuple[int, ...]) -> tuple[tuple[int, ...], list[tuple[int, ...]]]:
        """`Settings.shapes`."""
        axes = [self._axes(length, rules) for length, rules in zip(size, self._rules_by_axis(), strict=True)]
        sides = [tuple([axis.outputs for axis in level]) for level in zip(*axes, strict=True)]
        return sides[-1], [(count, *side) for count, side in zip(self.directions, sides, strict=True)]

    def origin(self, level: int) -> tuple[int, ...]:
        """On each axis, the index of the level's coefficient that lies on the first pixel."""
        return tuple([rules[level][4] for rules in self._rules_by_axis()])

    def _rules_by_axis(self) -> list[tuple[Rule, ...]]:
        return [self.depth_rules, self.rules, self.rules] if self.depth_rules else [self.rules, self.rules]

    def _axes(self, length: int, rules: Sequence[Rule]) -> list[Axis]:
        axes = []
        for level, (n, _, before, after, _) in enumerate(rules):
            if self.decimate:
                axes.append(Axis(length, before, (length + before + after - n) // 2 + 1))
            else:
                axes.append(Axis(length, before, length + sum(self._margin(rules, level))))
            length = axes[-1].outputs
        return axes

    def _margin(self, rules: Sequence[Rule], level: int) -> tuple[int, int]:
        """Undecimated levels are periodic. In other modes, a margin first holds all that the coarsest one reaches."""
        if self.decimate or self.mode == "periodic" or level:
            return 0, 0
        before = sum([rule[2] << depth for depth, rule in enumerate(rules)])
        return before, before + (1 << len(rules)) - 1


def make_scheme(designs: Sequence[CompactDesign], mode: str, decimate: bool, dims: int) -> CompactScheme:
    """Along the depth, a separable wavelet has its own taps, and a directional one Haar's.

    >>> from qdwt.banks import Compact
    >>> [grid.rows for grid in make_scheme([Compact()] * 2, "periodic", True, 2).geometry((21, 32), "analysis")]
    [Axis(length=21, before=3, outputs=11), Axis(length=11, before=3, outputs=6)]
    >>> [grid.rows for grid in make_scheme([Compact()] * 2, "zero", True, 2).geometry((21, 32), "analysis")]
    [Axis(length=21, before=7, outputs=14), Axis(length=14, before=7, outputs=11)]
    """

    def along_depth(design: CompactDesign) -> tuple[Taps, Taps]:
        dual = design.dual_taps if decimate else design.dual_taps / 2
        return tuple(map(tuple, design.taps.tolist())), tuple(map(tuple, dual.tolist()))

    directions, paired = tuple(d.directions for d in designs), tuple(d.is_complex for d in designs)
    borders = mode if decimate else "periodic"
    scheme = CompactScheme(directions, paired, mode, decimate, _rules(designs, borders))
    if dims == 2:
        return scheme
    deep = [design if design.taps.ndim == 2 else named("haar") or design for design in designs]
    directions = tuple(2 * count + 1 for count in directions)
    return scheme._replace(
        directions=directions, depth_rules=_rules(deep, borders), depth_taps=tuple(map(along_depth, deep))
    )


def _rules(designs: Sequence[CompactDesign], mode: str) -> tuple[Rule, ...]:
    rules: list[Rule] = []
    origin, spare = 0, 0  # of the level's input: the sample on the first pixel, and at least how many it has too many
    first = 0.0  # the pixel on which its sample 0 is centred
    for level, design in enumerate(designs):
        n, is_separable = design.taps.shape[-1], design.taps.ndim == 2
        is_mirrored = design.is_complex  # a mirror only permutes such filters
        edges: Edges = "wrap" if mode == "periodic" else "mirror" if mode == "symmetric" and is_mirrored else "open"
        before, after = n // 2 - 1, n // 2
        if edges == "open" and is_separable:  # PyWavelets' alignment
            before, after = n - 2, n - 1
        elif edges == "open":  # start early by a whole number of coefficients, so that they sit where periodic ones do
            before, after = before + 2 * ((origin + n // 2) // 2) - origin, n - 1
        first, spare = first + (design.centre - before) * 2**level, (spare + before + after - n + 1) // 2
        if edges == "open" and is_separable:  # nearest to the middle of the first block of pixels
            origin = min(max(round(0.5 - (first + 0.5) / 2 ** (level + 1)), 0), spare)
        else:
            origin = (origin + before - (n // 2 - 1)) // 2
        rules.append((n, edges, before, after, origin))
    return tuple(rules)
