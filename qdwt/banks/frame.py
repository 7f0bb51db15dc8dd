"""The tight frame of redundancy under 2, smooth everywhere."""

from dataclasses import dataclass

import numpy as np
from numpy import pi

from qdwt.banks.design import TightDesign, check_ranges
from qdwt.banks.orbits import Orbits
from qdwt.banks.projection import nearest_tight
from qdwt.banks.windows import split_phases, step, wedges

#: η_0 .. η_6. With these, the smooth windows nearly cancel their aliases already.
FRAME_PHASES = ((0, 0), (0, 0), (1, 1), (0, 1), (0, 0), (1, 1), (1, 0))


@dataclass(frozen=True, kw_only=True)
class Frame(TightDesign):
    """The tight frame whose bands are sampled on the dyadic lattice: `wavelet="frame"`.

    Smooth windows whose squares sum to 1 are replaced by the nearest tight frame, on each set of frequencies that
    alias onto each other. Each width is half that of a transition band.

    Args:
        ring: the width across the edge of the lowpass square, in radians.
        inward: how far that edge moves inwards beside the four oblique bands, which cannot cancel its alias.
        slope: the width across the rays of slope ±1/3 and ±3, as a ratio of the two frequencies.
        diagonal: the width across the diagonals, as such a ratio.
        outer: the width across the edge of the frequency square, in radians.

    >>> Frame(ring=0.5).build((32, 46))
    FilterBank(shape=(32, 46), lattice='dyadic')
    """

    ring: float = 0.6
    inward: float = 0.3
    slope: float = 1 / 3
    diagonal: float = 0.5
    outer: float = 0.6

    lattice = "dyadic"

    def __post_init__(self) -> None:
        check_ranges(
            vars(self), ring=(0.01, 1), inward=(0, 0.5), slope=(0.01, 1 / 3), diagonal=(0.01, 2 / 3), outer=(0.01, 1)
        )

    def solve(self, orbits: Orbits) -> np.ndarray:
        w1, w2 = orbits.frequencies()
        directions = wedges(w1, w2, slope=self.slope, diagonal=self.diagonal, outer=self.outer)
        edge = pi / 2 - self.inward * (1 - directions[1] ** 2 - directions[4] ** 2)
        low = step(edge - abs(w1), self.ring) * step(edge - abs(w2), self.ring)
        amplitudes = np.concatenate([low[None], np.sqrt(1 - low**2) * directions])

        signs, phases = split_phases(w1, w2, FRAME_PHASES)
        matrices = (amplitudes * signs).reshape(7, 4, -1).T
        return nearest_tight(matrices.copy()).T.reshape(amplitudes.shape) * phases
