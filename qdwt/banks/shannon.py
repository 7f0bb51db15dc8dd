"""The Shannon-type basis: each filter is the indicator of its region."""

from dataclasses import dataclass

import numpy as np

from qdwt.banks.design import TightDesign
from qdwt.banks.geometry import region
from qdwt.banks.orbits import Orbits
from qdwt.banks.windows import phase_factors

#: η_0 .. η_6. With these, the two filters at a regular boundary have aliases of opposite sign.
BASIS_PHASES = ((0, 0), (0, 0), (1, -1), (1, 1), (2, 0), (1, -1), (1, 1))

_S = np.sqrt(0.5)
#: m_j(π_k). The corners of both squares meet in the origin's orbit, where no real amplitudes are orthogonal: each pair
#: of opposite corners of C_0 gives its cosine to one filter and its sine to another.
_ORIGIN = np.array(
    [
        [1, 0, 0, _S, 0, _S, 0, 0],
        [0, _S, 0, 0, 0, 0, 0, _S],
        [0, 0, -1, 0, 0, 0, 0, 0],
        [0, 0, 0, 1j * _S, 0, -1j * _S, 0, 0],
        [0, 0, 0, 0, 0, 0, 1, 0],
        [0, 0, 0, 0, -1, 0, 0, 0],
        [0, 1j * _S, 0, 0, 0, 0, 0, -1j * _S],
    ]
)


@dataclass(frozen=True)
class Shannon(TightDesign):
    """The orthonormal basis of ideal filters, whose wavelets decay most slowly: `wavelet="shannon"`.

    A grid point on a boundary goes to one side and its opposite to the same band, which keeps the wavelets real. Where
    ω aliases onto -ω, two bands share such a pair.

    >>> float(abs(Shannon().build((32, 32)).analysis[2, 12, 1]).round(12))
    1.0
    """

    lattice = "quincunx"

    def solve(self, orbits: Orbits) -> np.ndarray:
        side, j = orbits.side(), np.arange(7)[:, None, None, None]
        shares = sum((region(*orbits.nudged(np.where(side, side, tie))) == j) / 2 for tie in (1, -1))
        return with_origin(np.sqrt(shares) * phase_factors(*orbits.frequencies(), BASIS_PHASES), orbits)


def with_origin(values: np.ndarray, orbits: Orbits) -> np.ndarray:
    """`values`, with the origin's orbit set in place if it is among `orbits`."""
    if orbits.rows.start == 0:
        values[..., 0, 0] = _ORIGIN
    return values
