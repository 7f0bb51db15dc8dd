"""From filters to the paper's matrices M̃(ω), one for each orbit, and back."""

from fractions import Fraction

import numpy as np
from numpy import pi

from qdwt.banks.geometry import Lattice, check_shape, period
from qdwt.banks.orbits import Orbits

#: A number this much smaller than the largest of its kind counts as zero.
ZERO = 1e-12


class EveryOrbit(Orbits):
    """Each orbit of the grid once, mirror images included, since the wavelets need not be real here."""

    @property
    def layout(self) -> tuple[int, int, int]:
        members, rows, _ = super().layout
        return members, rows, self.shape[1] // period(self.lattice)

    def put(self, filters: np.ndarray, values: np.ndarray) -> None:
        rows, columns = self.indices()
        filters[..., rows, columns] = values


def to_matrices(values: np.ndarray) -> np.ndarray:
    """M̃ (R, C, n, J) from filters on orbits (J, n, R, C): M̃[k, j] = conj(m̃_j(ω + π_k))."""
    return values.transpose(2, 3, 1, 0).conj()


def from_matrices(matrices: np.ndarray) -> np.ndarray:
    """The reverse of `to_matrices`."""
    return matrices.transpose(3, 2, 0, 1).conj()


def as_array(values: np.ndarray, name: str) -> np.ndarray:
    """A complex copy of `values`, which must be finite."""
    array = np.array(values, dtype=complex)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got NaN or infinity")
    return array


def as_filters(filters: np.ndarray, name: str, counts: tuple[int, ...], lattice: Lattice) -> np.ndarray:
    """A complex copy of `filters`, which must be one of `counts` filters on a grid that suits `lattice`."""
    array = as_array(filters, name)
    if array.ndim != 3 or len(array) not in counts:
        raise ValueError(f"{name} must have shape {' or '.join(f'({n}, H, W)' for n in counts)}, got {array.shape}")
    check_shape(array.shape[1:], lattice)
    return array


def where(failing: np.ndarray, shape: tuple[int, ...], origin: int = 0) -> str:
    """For a message: the first few frequencies marked in `failing`, which starts at row `origin` of the grid."""
    indices = np.argwhere(failing)
    indices[:, 0] += origin
    points = (", ".join(map(_radians, index.tolist(), shape)) for index in indices[:4])
    more = f" and {len(indices) - 4} more" if len(indices) > 4 else ""
    return f"ω = {', '.join(f'({point})' for point in points)}{more}"


def inside_c0(w1: np.ndarray, w2: np.ndarray) -> np.ndarray:
    """Which frequencies lie in the central square, and not on its edges."""
    return np.maximum(abs(w1), abs(w2)) < pi / 2 - ZERO


def outside_c0(w1: np.ndarray, w2: np.ndarray) -> np.ndarray:
    """Which frequencies lie beyond the central square, and not on its edges."""
    return np.maximum(abs(w1), abs(w2)) > pi / 2 + ZERO


def _radians(index: int, n: int) -> str:
    ratio = Fraction(2 * ((index + n // 2) % n - n // 2), n)
    top = {0: "0", 1: "π", -1: "-π"}.get(ratio.numerator, f"{ratio.numerator}π")
    return top if ratio.denominator == 1 else f"{top}/{ratio.denominator}"
