"""Orbits: a frequency with its shifts. Perfect reconstruction is a condition on one small matrix per orbit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qdwt.banks.geometry import SHIFTS, Lattice, Shape, frequencies, period, shifts, wrap

_BLOCK = 16384  # frequencies handled at once: few enough for the temporaries to stay in the cache
_NUDGE = (1e-10, 0.618e-10)  # along no boundary, and far smaller than any grid point's distance to one


def shifted(m: np.ndarray, k: int) -> np.ndarray:
    """m(ω + π_k), for m of shape (..., H, W)."""
    (height, width), (a, b) = m.shape[-2:], SHIFTS[k]
    return np.roll(m, (-a * height // 4, -b * width // 4), (-2, -1))


def mirrored(m: np.ndarray) -> np.ndarray:
    """m(-ω), for m of shape (..., H, W)."""
    return np.roll(m[..., ::-1, ::-1], 1, (-2, -1))


def adjoint(matrices: np.ndarray) -> np.ndarray:
    """The conjugate transpose of each orbit's matrix, (..., m, n)."""
    return matrices.conj().swapaxes(-1, -2)


@dataclass(frozen=True)
class Orbits:
    """One orbit for each frequency ω of a band's half spectrum. The others are their mirror images.

    Filters on the orbits have shape (1 + J, n, R, C): `values[j, k]` is m_j(ω + π) for the k-th of the n shifts.
    """

    shape: Shape
    lattice: Lattice
    rows: range

    @classmethod
    def of(cls, shape: Shape, lattice: Lattice) -> "Orbits":
        """All the orbits that a real bank of this shape needs."""
        return cls(shape, lattice, range(shape[0] // 2))

    @property
    def layout(self) -> tuple[int, int, int]:
        """(n, R, C)."""
        return len(shifts(self.lattice)), len(self.rows), self.shape[1] // period(self.lattice) // 2 + 1

    def blocks(self) -> Iterator["Orbits"]:
        """The same orbits, a few rows at a time."""
        members, rows, columns = self.layout
        count = max(1, _BLOCK // (members * columns))
        return (replace(self, rows=self.rows[i : i + count]) for i in range(0, rows, count))

    def indices(self) -> tuple[np.ndarray, np.ndarray]:
        """The row (n, R, 1) and the column (n, 1, C) of each member on the fft2 grid."""
        (height, width), (a, b) = self.shape, np.array(SHIFTS)[shifts(self.lattice)].T[..., None, None]
        rows, columns = np.arange(self.rows.start, self.rows.stop)[:, None], np.arange(self.layout[2])
        return (rows + a * height // 4) % height, (columns + b * width // 4) % width

    def frequencies(self) -> tuple[np.ndarray, np.ndarray]:
        """ω1 (n, R, 1) and ω2 (n, 1, C) of each member."""
        rows, columns = self.indices()
        return frequencies(rows, self.shape[0]), frequencies(columns, self.shape[1])

    def side(self) -> np.ndarray:
        """A sign (R, C) for each quincunx orbit, opposite to its mirror image's: 0 if it holds both ω and -ω."""
        (height, width), (rows, columns) = self.shape, self.indices()
        turn = height * width

        def sine_sign(t: np.ndarray) -> np.ndarray:
            return np.sign(t % turn) * np.sign(turn - 2 * (t % turn))

        a, b = 2 * rows[0] * width, 2 * columns[0] * height  # 2ω1 and 2ω2, exactly, in units of 2π/turn
        return np.sign(2 * sine_sign(a + b) + sine_sign(a - b))

    def nudged(self, side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The frequencies moved off any boundary, each orbit as a whole, forwards or backwards by `side`."""
        w1, w2 = self.frequencies()
        return wrap(w1 + side * _NUDGE[0]), wrap(w2 + side * _NUDGE[1])

    def take(self, filters: np.ndarray) -> np.ndarray:
        """Filters (..., H, W) on the orbits: (..., n, R, C)."""
        rows, columns = self.indices()
        return filters[..., rows, columns]

    def put(self, filters: np.ndarray, values: np.ndarray) -> None:
        """The reverse of `take`, which also fills the mirror images so that the wavelets are real."""
        rows, columns = self.indices()
        filters[..., -rows, -columns] = values.conj()
        filters[..., rows, columns] = values
