"""The tight frame of one-sided wedges, whose bands are complex and hardly alias."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy import pi

from qdwt.banks.design import TightDesign, check_ranges
from qdwt.banks.geometry import BAND_ANGLES
from qdwt.banks.orbits import Orbits
from qdwt.banks.projection import nearest_tight
from qdwt.banks.windows import share, step


@dataclass(frozen=True, kw_only=True)
class ComplexFrame(TightDesign):
    """The shift-stable tight frame with a real lowpass and complex bands: `wavelet="complex"`.

    >>> ComplexFrame(directions=12).build((32, 46))
    FilterBank(shape=(32, 46), lattice='dyadic', directions=12, is_complex=True)
    """

    directions: int = 6
    ring: float = 0.6
    inward: float = 0.4
    outer: float = 0.7

    lattice = "dyadic"
    is_complex = True

    def __post_init__(self) -> None:
        if self.directions not in BAND_ANGLES:
            raise ValueError(f"directions must be 6 or 12, got {self.directions!r}")
        check_ranges(vars(self), ring=(0.01, 1), inward=(0, 0.6), outer=(0.01, 1))

    @property
    def angles(self) -> tuple[float, ...]:  # type: ignore[override]
        return BAND_ANGLES[self.directions]

    def solve(self, orbits: Orbits) -> np.ndarray:
        w1, w2 = orbits.frequencies()
        low = step(pi / 2 - self.inward - abs(w1), self.ring) * step(pi / 2 - self.inward - abs(w2), self.ring)
        ahead, behind = (np.sqrt((1 - low**2) * self._wedges(sign * w1, sign * w2) / 2) for sign in (1, -1))
        parts = np.empty((1 + 2 * self.directions, *low.shape))
        parts[0], parts[1::2], parts[2::2] = low, ahead + behind, ahead - behind
        matrices = parts.reshape(len(parts), 4, -1).T
        filters = nearest_tight(matrices.copy()).T.reshape(parts.shape).astype(complex)
        filters[2::2] *= 1j
        return filters

    def _wedges(self, w1: np.ndarray, w2: np.ndarray) -> np.ndarray:
        angles = np.radians(self.angles)[:, None, None, None]
        middles, squares = _around(np.cos(angles), np.sin(angles)), np.zeros(())
        for a, b in itertools.product((-1, 0, 1), repeat=2):
            u, v = w1 + 2 * pi * a, w2 + 2 * pi * b
            distance = ((_around(u, v) - middles + 4) % 8 - 4) * self.directions / 4
            inside = share(pi - abs(u), self.outer) * share(pi - abs(v), self.outer)
            squares = squares + inside * share(0.5 - abs(distance), 0.5)
        return squares


def _around(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """How far round the square of side 2 each direction lies."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.where(abs(u) >= abs(v), 1 + v / u + 4 * (u < 0), 3 - u / v + 4 * (v < 0)))
