"""The biorthogonal basis that the layers use: Algorithm 1 with the paper's shortcut, orbit by orbit."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy import pi

from qdwt.banks.biorthogonal.inputs import DIAGONAL, PAPER_PHASES, RING, SLOPE, check_parameters, ring_wedges
from qdwt.banks.biorthogonal.matrices import from_matrices, to_matrices
from qdwt.banks.biorthogonal.primal import solve_primal
from qdwt.banks.biorthogonal.ranks import FLOOR, repair_lines
from qdwt.banks.design import OrbitDesign
from qdwt.banks.orbits import Orbits
from qdwt.banks.windows import phase_factors, step


@dataclass(frozen=True, kw_only=True)
class Biorthogonal(OrbitDesign):
    """The paper's biorthogonal basis: `wavelet="biorthogonal"`.

    The dual filters are designed: shearlet-style wedges that vanish on the lowpass square C_0, and a wide separable
    lowpass. The primal filters are solved for, and are less directional. Each width is half that of a transition band.

    Args:
        ring: the width of the dual lowpass across the edge of C_0, in radians.
        slope: the width across the rays of slope ±1/3 and ±3, as a ratio of the two frequencies.
        diagonal: the width across the diagonals, as such a ratio.
        analysis: which filters do the analysis, "dual" or "primal". The others do the synthesis.

    >>> Biorthogonal(analysis="primal").build((32, 48))
    FilterBank(shape=(32, 48), lattice='quincunx')
    """

    ring: float = RING
    slope: float = SLOPE
    diagonal: float = DIAGONAL
    analysis: Literal["dual", "primal"] = "dual"

    lattice = "quincunx"

    def __post_init__(self) -> None:
        check_parameters(ring=self.ring, slope=self.slope, diagonal=self.diagonal)
        if self.analysis not in ("dual", "primal"):
            raise ValueError(f"analysis must be 'dual' or 'primal', got {self.analysis!r}")

    def pair(self, orbits: Orbits) -> tuple[np.ndarray, np.ndarray]:
        w1, w2 = orbits.frequencies()
        matrices = to_matrices(ring_wedges(orbits, self.slope, self.diagonal) * phase_factors(w1, w2, PAPER_PHASES))
        repair_lines(matrices, orbits, scale=1, floor=FLOOR)
        low = step(pi / 2 - abs(w1), self.ring) * step(pi / 2 - abs(w2), self.ring)
        dual = np.concatenate([low[None], from_matrices(matrices)])
        primal = solve_primal(dual, orbits)
        return (dual, primal) if self.analysis == "dual" else (primal, dual)
