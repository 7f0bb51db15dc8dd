"""Smooth windows on the frequency square, from which the banks take their amplitudes.

Each takes ω1 and ω2 in [-π, π] as arrays that broadcast together. A width is half the length of a transition.
"""

from collections.abc import Sequence

import numpy as np
from numpy import pi

_TINY = 1e-13

Phases = Sequence[tuple[int, int]]


def share(distance: np.ndarray, width: float | np.ndarray) -> np.ndarray:
    """0 below -width and 1 above +width, with share(d) + share(-d) = 1. Width 0 makes a jump."""
    t = np.clip(distance / np.maximum(width, _TINY), -1, 1)
    for _ in range(2):
        np.sin(pi / 2 * t, out=t, where=abs(t) < 1)
    return (1 + t) / 2


def step(distance: np.ndarray, width: float | np.ndarray) -> np.ndarray:
    """0 below -width and 1 above +width, with step(d)² + step(-d)² = 1."""
    return np.sqrt(share(distance, width))


def wedges(w1: np.ndarray, w2: np.ndarray, *, slope: float, diagonal: float, outer: float) -> np.ndarray:
    """Six even, periodic windows (6, ...) around the triangles T_j ⊃ C_j, whose squares sum to 1.

    `slope` (at most 1/3) and `diagonal` are the widths across the rays of slope ±1/3 or ±3, and ±1, as ratios of the
    two frequencies. `outer` is the width across the edge of the frequency square, in radians.
    """
    x, y, rising = np.broadcast_arrays(abs(w1), abs(w2), w1 * w2 >= 0)
    keep1, keep2 = share(pi - abs(w1), outer), share(pi - abs(w2), outer)
    squares = keep1 * keep2 * _triangles(x, y, rising, slope, diagonal)
    for weight, u, v, sign in (  # what the neighbouring copies of the square spill in
        ((1 - keep1) * keep2, 2 * pi - x, y, ~rising),
        (keep1 * (1 - keep2), x, 2 * pi - y, ~rising),
        ((1 - keep1) * (1 - keep2), 2 * pi - x, 2 * pi - y, rising),
    ):
        near = weight > 0
        squares[:, near] += weight[near] * _triangles(u[near], v[near], sign[near], slope, diagonal)
    return np.sqrt(squares)


def _triangles(x: np.ndarray, y: np.ndarray, rising: np.ndarray, slope: float, diagonal: float) -> np.ndarray:
    """A partition of unity by direction, from |ω1|, |ω2| and whether ω1 ω2 ≥ 0."""
    x, y = np.maximum(x, _TINY), np.maximum(y, _TINY)
    cone = share((x - y) / np.maximum(x, y), diagonal)
    side1, side2 = cone * share(y / x - 1 / 3, slope), (1 - cone) * share(x / y - 1 / 3, slope)
    return np.stack([side1 * rising, cone - side1, side1 * ~rising, side2 * ~rising, 1 - cone - side2, side2 * rising])


def phase_factors(w1: np.ndarray, w2: np.ndarray, phases: Phases) -> np.ndarray:
    """exp(-i η·ω) for each η in `phases`, stacked in front."""
    return np.stack([np.exp(-1j * p * w1) * np.exp(-1j * q * w2) for p, q in phases])


def split_phases(w1: np.ndarray, w2: np.ndarray, phases: Phases) -> tuple[np.ndarray, np.ndarray]:
    """`phase_factors` on orbits (n, R, C), as a sign for each member and a factor for each orbit.

    It holds for phases that change only in sign within an orbit, and lets a design work in real numbers.
    """
    factors = phase_factors(w1, w2, phases)
    return (factors[..., :1, :1] / factors[:, :1, :1, :1]).real.round(), factors[:, :1]
