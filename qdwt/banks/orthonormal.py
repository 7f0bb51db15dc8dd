"""The orthonormal basis, smoothed on the regular boundaries."""

from dataclasses import dataclass

import numpy as np
from numpy import pi

from qdwt.banks.design import TightDesign, check_ranges
from qdwt.banks.orbits import Orbits
from qdwt.banks.projection import nearest_tight, off_lowpass
from qdwt.banks.shannon import BASIS_PHASES, with_origin
from qdwt.banks.windows import split_phases, step, wedges


@dataclass(frozen=True, kw_only=True)
class Orthonormal(TightDesign):
    """The basis that is smooth wherever the paper's theorem allows: `wavelet="orthonormal"`.

    The lowpass is fixed first. On each set of frequencies that alias onto each other, smooth wedges are then made
    orthogonal to it and replaced by the nearest orthonormal ones. Each parameter is half a transition band's width.

    Args:
        ring: across the lowpass square's edges with the horizontal and the vertical subband, in radians.
        slope: across the rays of slope ±1/3 and ±3, as a ratio of the two frequencies.
        diagonal: across the diagonals, as such a ratio.
        outer: across the edge of the frequency square, in radians.

    >>> Orthonormal(ring=0.3).build((32, 48))
    FilterBank(shape=(32, 48), lattice='quincunx')
    """

    ring: float = 0.4
    slope: float = 0.25
    diagonal: float = 0.25
    outer: float = 0.4

    lattice = "quincunx"

    def __post_init__(self) -> None:
        check_ranges(vars(self), ring=(0.01, 1), slope=(0.01, 1 / 3), diagonal=(0.01, 2 / 3), outer=(0.01, 1))

    def solve(self, orbits: Orbits) -> np.ndarray:
        w1, w2 = orbits.nudged(orbits.side())  # on a singular boundary, take the limit from one side
        low = self._edge(w1, w2) * self._edge(w2, w1)
        low = (low.reshape(4, 2, -1) / np.linalg.norm(low.reshape(4, 2, -1), axis=0)).reshape(low.shape)
        amplitudes = wedges(w1, w2, slope=self.slope, diagonal=self.diagonal, outer=self.outer)

        signs, phases = split_phases(*orbits.frequencies(), BASIS_PHASES[1:])
        bands = off_lowpass(np.sqrt(np.maximum(1 - low**2, 0)) * amplitudes * signs, low)
        matrices = bands.reshape(6, 8, -1).transpose(2, 0, 1).copy()
        skip = int(orbits.rows.start == 0)  # the origin is singular, and is set below
        matrices[skip:] = nearest_tight(matrices[skip:])
        bands = matrices.transpose(1, 2, 0).reshape(bands.shape) * phases
        return with_origin(np.concatenate([low[None], bands]), orbits)

    def _edge(self, across: np.ndarray, along: np.ndarray) -> np.ndarray:
        """The lowpass across one pair of edges of C_0: smooth in the middle third, and sharp beyond it."""
        return step(pi / 2 - abs(across), self.ring * np.cos(np.minimum(3 * abs(along), pi / 2)))
