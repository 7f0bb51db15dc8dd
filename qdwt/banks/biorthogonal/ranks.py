"""Step 1 of Algorithm 1: the rank conditions, and the repair of the grid lines where they fail."""

from dataclasses import dataclass

import numpy as np

from qdwt.banks.biorthogonal.matrices import ZERO, EveryOrbit, as_filters, from_matrices, outside_c0, to_matrices, where
from qdwt.banks.orbits import Orbits, adjoint
from qdwt.banks.windows import phase_factors

#: A repair raises singular values to this share of the largest amplitude. The default input has 0.54 off the lines.
FLOOR = 0.5

_LOST = 1e-3  # a singular value below this share of the floor has no direction worth keeping
_USABLE = 0.1  # a null vector with less of the indicator of C_0 in it would make no lowpass
_FALLING = 0.6  # one grid step from a zero, a linear fall has half the height that it has at two

#: Six real filters of no special form, one tap on each coset of the lattice. They settle the sign of a direction
#: that a repair has to add from nothing, in a way that keeps the wavelets real and does not depend on LAPACK.
_COSETS = [(a, b) for a in range(2) for b in range(4)]
_TIE_BREAK = np.sin(np.arange(1, 49) ** 2).reshape(8, 6) / 8


@dataclass(frozen=True, eq=False)
class RankReport:
    """What `check_ranks` found.

    Attributes:
        duals: m̃_1 .. m̃_6 after the repair, complex (6, H, W). They meet the rank conditions everywhere.
        repaired: the frequencies whose orbits failed and were changed, boolean (H, W).
        least_singular_value: of the 8×6 matrices of `duals`. The primal filters grow as its reciprocal.

    >>> from qdwt.banks.biorthogonal import shearlet_amplitudes, with_phases
    >>> check_ranks(with_phases(shearlet_amplitudes((16, 16))))
    RankReport(repaired 16 of 256 frequencies, least singular value 0.5)
    """

    duals: np.ndarray
    repaired: np.ndarray
    least_singular_value: float

    def __repr__(self) -> str:
        counts = f"{self.repaired.sum()} of {self.repaired.size}"
        return f"RankReport(repaired {counts} frequencies, least singular value {self.least_singular_value:.3g})"


def check_ranks(duals: np.ndarray) -> RankReport:
    """Step 1: check that the 8×6 matrix M̃ of the band filters (6, H, W) has rank 6, and its even rows rank 3.

    Orbits that fail on the grid lines ω_i ∈ (π/2)Z, where the regions meet, are repaired and reported. A failure
    anywhere else raises a `ValueError` that names the condition and the frequencies, and so do filters that fall
    continuously to zero at the corners of C_0, which the paper's main theorem rules out.

    >>> from qdwt.banks.biorthogonal import shearlet_amplitudes, with_phases
    >>> check_ranks(with_phases(shearlet_amplitudes((16, 16)))).duals.shape
    (6, 16, 16)
    """
    duals = as_filters(duals, "duals", (6,), "quincunx")
    _check_corners(duals)
    scale, shape = abs(duals).max(), duals.shape[1:]
    orbits = EveryOrbit.of(shape, "quincunx")
    matrices, off_lines = to_matrices(orbits.take(duals)), ~on_lines(orbits)
    least, failures = _rank_failures(matrices, scale)
    problems = [
        f"{condition} fails at {where(failing & off_lines, shape)}"
        for condition, failing in failures.items()
        if (failing & off_lines).any()
    ]
    if problems or scale == 0:
        raise ValueError(
            f"these dual filters have no biorthogonal completion: {'; '.join(problems) or 'they are all zero'}. Rank 3 "
            "holds for filters that vanish on C_0; rank 6 needs phases that meet `phase_conditions`, and no smoothing "
            "across the edge of the frequency square"
        )
    changed = repair_lines(matrices, orbits, scale, floor=least[off_lines].min(initial=FLOOR * scale))
    least[changed] = np.linalg.svd(matrices[changed], compute_uv=False)[:, -1]
    repaired = np.zeros(shape, bool)
    orbits.put(duals, from_matrices(matrices))
    orbits.put(repaired, changed)
    return RankReport(duals, repaired, float(least.min()))


def on_lines(orbits: Orbits) -> np.ndarray:
    """Which orbits (R, C) lie on the lines ω_i ∈ (π/2)Z."""
    rows, columns = orbits.indices()
    return (4 * rows[0] % orbits.shape[0] == 0) | (4 * columns[0] % orbits.shape[1] == 0)


def repair_lines(matrices: np.ndarray, orbits: Orbits, scale: float, floor: float) -> np.ndarray:
    """Repair in place those of `matrices` (R, C, 8, 6) that fail on the grid lines, and return which they are.

    Each becomes the nearest matrix that leaves room for a lowpass on C_0 and has no singular value below `floor`.
    """
    failing = on_lines(orbits)
    failing[failing] = np.logical_or(*_rank_failures(matrices[failing], scale)[1].values())
    w1, w2 = (np.broadcast_to(w, orbits.layout)[:, failing].T for w in orbits.frequencies())

    room = _room_beside_lowpass(matrices[failing], ~outside_c0(w1, w2), scale)
    bands = room @ matrices[failing]
    bands = _with_full_rank(bands, room, _generic_bands(w1, w2), floor)
    matrices[failing] = room @ _with_floor(bands, floor)
    return failing


def _room_beside_lowpass(bands: np.ndarray, in_c0: np.ndarray, scale: float) -> np.ndarray:
    """The projections (P, 8, 8) that take away a lowpass's direction, among the even rows and among the odd ones."""
    room = np.zeros((len(bands), 8, 8), complex)
    for rows in (slice(0, 8, 2), slice(1, 8, 2)):
        low = _lowpass_direction(bands[:, rows], in_c0[:, rows, None], scale)
        room[:, rows, rows] = np.eye(4) - low @ adjoint(low)
    return room


def _generic_bands(w1: np.ndarray, w2: np.ndarray) -> np.ndarray:
    """The matrices (P, 8, 6) of the tie-breaking filters, on orbits with the frequencies (P, 8)."""
    return phase_factors(w1, w2, _COSETS).transpose(1, 2, 0) @ _TIE_BREAK


def _with_full_rank(bands: np.ndarray, room: np.ndarray, generic: np.ndarray, floor: float) -> np.ndarray:
    """Send the combinations of bands that vanish into the part of the `room` that no band uses, as `generic` does."""
    u, sigma, vh = np.linalg.svd(bands, full_matrices=False)
    lost = sigma[:, None] < _LOST * floor
    vanishing = (adjoint(vh) * lost) @ vh
    unused = room - (u * ~lost) @ adjoint(u)
    return bands + floor * unused @ generic @ vanishing


def _with_floor(bands: np.ndarray, floor: float) -> np.ndarray:
    """The nearest matrices that have no singular value below `floor`."""
    u, sigma, vh = np.linalg.svd(bands, full_matrices=False)
    return (u * np.maximum(sigma, floor)[:, None]) @ vh


def _rank_failures(matrices: np.ndarray, scale: float) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The least singular value of each 8×6 matrix, and where each condition fails."""
    whole, even, odd = (
        np.linalg.svd(m, compute_uv=False)[..., -1] for m in (matrices, matrices[..., 0::2, :], matrices[..., 1::2, :])
    )
    return whole, {"rank M̃ = 6": whole <= ZERO * scale, "rank M̃[even] = 3": np.maximum(even, odd) > ZERO * scale}


def _lowpass_direction(rows: np.ndarray, in_c0: np.ndarray, scale: float) -> np.ndarray:
    """The unit null vector (P, 4, 1) of `rows` (P, 4, 6) nearest to the indicator of C_0, or else that indicator."""
    u, sigma, _ = np.linalg.svd(rows, full_matrices=False)
    indicator = in_c0 / np.linalg.norm(in_c0, axis=1, keepdims=True)
    null = (u * (sigma[:, None] <= ZERO * scale)) @ adjoint(u) @ indicator
    low = np.where(np.linalg.norm(null, axis=1, keepdims=True) > _USABLE, null, indicator)
    return low / np.linalg.norm(low, axis=1, keepdims=True)


def _check_corners(duals: np.ndarray) -> None:
    """Refuse filters that vanish at two opposite corners of C_0 and are seen to fall there along the diagonal."""
    height, width = duals.shape[1:]
    for pair, sign, corner in (((1, 6), 1, "(π/2, π/2)"), ((3, 4), -1, "(π/2, -π/2)")):
        ends = np.array([[1], [-1]])
        rows, columns = ends * (height // 4 + np.arange(3)), ends * (width // 4 + np.arange(3))
        at, near, far = abs(duals[:, rows % height, sign * columns % width][np.subtract(pair, 1)]).max((0, 1))
        if at <= ZERO * abs(duals).max() and near < _FALLING * far:
            raise ValueError(
                f"m̃_{pair[0]} and m̃_{pair[1]} fall continuously to zero at ±{corner}, so rank M̃ = 6 fails at the "
                "origin and the primal filters are unbounded near it (the paper's main theorem): they must jump there"
            )
