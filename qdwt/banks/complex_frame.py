"""The tight frame of one-sided wedges, whose bands are complex and hardly alias.

A real wavelet has a wedge on either side of the origin, and subsampling folds the two onto each other. One wedge alone
fits into a cell of the dyadic lattice, so a band keeps its energy when the picture moves.
"""

import itertools
import operator
from dataclasses import dataclass

import numpy as np
from numpy import pi

from qdwt.banks.design import TightDesign, check_ranges
from qdwt.banks.geometry import BAND_ANGLES
from qdwt.banks.orbits import Orbits
from qdwt.banks.projection import nearest_tight
from qdwt.banks.windows import one_sided_wedges

#: The lowpass's contours are the rounded squares of this norm. 2 would make them circles.
_NORM = 4
_ROUNDING = 1e-16


@dataclass(frozen=True, kw_only=True)
class ComplexFrame(TightDesign):
    """The nearly shift-invariant tight frame with a real lowpass and complex subbands: `wavelet="complex"`.

    Each band's filter is real, and covers a wedge on the side of the origin to which its angle points. So its wavelet
    is centred on its sample, with an even real and an odd imaginary part, and a coefficient's magnitude is an envelope.
    Where subsampling makes frequencies alias, the windows are replaced by the nearest tight frame.

    Args:
        directions: 6, in the order of the other wavelets, or 12: then bands 2j and 2j + 1 are the halves of band j.
        cutoff: the frequency at which the lowpass reaches 0, in radians. Beyond π/2 it begins to alias.
        flatness: the power of the frequency with which the bands rise from the origin.
        overlap: half the width of the transition between two directions, as the sine of an angle.
        outer: half the width of the transition across the edge of the frequency square, in radians.

    >>> ComplexFrame(directions=12).build((32, 46))
    FilterBank(shape=(32, 46), lattice='dyadic', directions=12, is_complex=True)
    """

    directions: int = 6
    cutoff: float = 1.6
    flatness: float = 2.75
    overlap: float = 0.3
    outer: float = 0.4

    lattice = "dyadic"
    is_complex = True

    def __post_init__(self) -> None:
        if not hasattr(self.directions, "__index__"):
            raise TypeError(f"directions must be the integer 6 or 12, got {self.directions!r}")
        if self.directions not in BAND_ANGLES:
            raise ValueError(f"directions must be 6 or 12, got {self.directions}")
        object.__setattr__(self, "directions", operator.index(self.directions))
        check_ranges(vars(self), cutoff=(1, 2), flatness=(1, 8), overlap=(0.01, 0.5), outer=(0.01, 1))

    @property
    def angles(self) -> tuple[float, ...]:  # type: ignore[override]
        """The direction of each band, in degrees from the row frequency towards the column frequency."""
        return BAND_ANGLES[self.directions]

    def solve(self, orbits: Orbits) -> np.ndarray:
        w1, w2 = orbits.frequencies()
        radius = (w1**_NORM + w2**_NORM) ** (1 / _NORM)
        fade = np.minimum(radius / self.cutoff, 1) ** self.flatness
        low, high = np.sin(pi / 2 * (1 - fade)), np.sin(pi / 2 * fade)
        ahead, behind = high * one_sided_wedges(w1, w2, self.directions, overlap=self.overlap, outer=self.outer)

        windows = np.empty((1 + 2 * self.directions, *low.shape))
        windows[0], windows[1::2], windows[2::2] = low, (ahead + behind) / np.sqrt(2), (ahead - behind) / np.sqrt(2)
        filters = _tightened(windows).astype(complex)
        filters[2::2] *= 1j  # an odd window times i is the filter of a real, odd wavelet
        return filters


def _tightened(windows: np.ndarray) -> np.ndarray:
    """The nearest tight frame to windows (J, 4, R, C) whose squares sum to 1. Most orbits do not alias, and stay."""
    aliases = [np.einsum("jrc,jrc->rc", windows[:, a], windows[:, b]) for a, b in itertools.combinations(range(4), 2)]
    aliased = np.abs(aliases).max(0) > _ROUNDING
    tight = windows.copy()
    tight[:, :, aliased] = nearest_tight(windows[:, :, aliased].T.copy()).T
    return tight
