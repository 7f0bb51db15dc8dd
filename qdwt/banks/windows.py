"""Smooth windows on the frequency square, from which the banks take their amplitudes.

Each takes ω1 and ω2 in [-π, π] as arrays that broadcast together. A width is half the length of a transition.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy import pi

_TINY = 1e-13

Phases = Sequence[tuple[int, int]]


def share(distance: np.ndarray, width: float | np.ndarray) -> np.ndarray:
    """0 below -width and 1 above +width, with share(d) + share(-d) = 1. Width 0 makes a jump."""
    return (1 + _ramp(distance, width)) / 2


def _ramp(distance: np.ndarray, width: float | np.ndarray) -> np.ndarray:
    """An odd, smooth rise from -1 at -width to 1 at +width."""
    t = np.clip(distance / np.maximum(width, _TINY), -1, 1)
    for _ in range(2):
        np.sin(pi / 2 * t, out=t, where=abs(t) < 1)
    return t


def step(distance: np.ndarray, width: float | np.ndarray) -> np.ndarray:
    """0 below -width and 1 above +width, with step(d)² + step(-d)² = 1."""
    return np.sqrt(share(distance, width))


def wedges(w1: np.ndarray, w2: np.ndarray, *, slope: float, diagonal: float, outer: float) -> np.ndarray:
    """Six even, periodic windows (6, ...) around the triangles T_j ⊃ C_j, whose squares sum to 1.

    `slope` (at most 1/3) and `diagonal` are the widths across the rays of slope ±1/3 or ±3, and ±1, as ratios of the
    two frequencies. `outer` is the width across the edge of the frequency square, in radians.
    """
    return np.sqrt(_periodic(lambda u, v: _triangles(u, v, slope, diagonal), w1, w2, outer))


def one_sided_wedges(w1: np.ndarray, w2: np.ndarray, directions: int, *, overlap: float, outer: float) -> np.ndarray:
    """Periodic windows (2, directions, ...) on wedges of equal angle, whose squares sum to 1.

    The first half point along the bands' angles, and the second half are their mirror images. `overlap` is the width
    across the rays between them, as the sine of an angle, and `outer` is as in `wedges`.
    """
    squares = _periodic(lambda u, v: _sectors(u, v, directions, overlap), w1, w2, outer)
    return np.sqrt(squares / squares.sum((0, 1)))


def _periodic(
    window: Callable[[np.ndarray, np.ndarray], np.ndarray], w1: np.ndarray, w2: np.ndarray, outer: float
) -> np.ndarray:
    """A `window` on the plane, faded out across the edge of the square, plus what its neighbouring copies spill in."""
    keep1, keep2 = share(pi - abs(w1), outer), share(pi - abs(w2), outer)
    w1, w2, far1, far2 = np.broadcast_arrays(w1, w2, w1 - np.copysign(2 * pi, w1), w2 - np.copysign(2 * pi, w2))
    total = keep1 * keep2 * window(w1, w2)
    for weight, u, v in (
        ((1 - keep1) * keep2, far1, w2),
        (keep1 * (1 - keep2), w1, far2),
        ((1 - keep1) * (1 - keep2), far1, far2),
    ):
        near = weight > 0
        total[..., near] += weight[near] * window(u[near], v[near])
    return total


def _sectors(w1: np.ndarray, w2: np.ndarray, directions: int, overlap: float) -> np.ndarray:
    """The squares of `one_sided_wedges` on the plane, not yet summing to 1: each lies between two soft rays."""
    rays = pi / 4 - pi * np.arange(directions) / directions  # from the diagonal, in the sense of the bands
    radius = np.maximum(np.hypot(w1, w2), _TINY)
    sines = np.multiply.outer(np.sin(rays), w1 / radius) - np.multiply.outer(np.cos(rays), w2 / radius)
    past_first = _ramp(sines, overlap)
    past_second = np.concatenate([past_first[1:], -past_first[:1]])
    ahead = (1 + past_first) * (1 - past_second) * (past_first >= past_second)
    behind = (1 - past_first) * (1 + past_second) * (past_first <= past_second)
    squares = np.stack([ahead, behind])
    negative = rays - pi / (2 * directions) < -_TINY  # such a wedge's angle is that of its mirror image
    squares[:, negative] = squares[::-1, negative]
    return squares


def _triangles(w1: np.ndarray, w2: np.ndarray, slope: float, diagonal: float) -> np.ndarray:
    """The squares of `wedges` on the plane: a partition of unity by direction."""
    x, y, rising = np.maximum(abs(w1), _TINY), np.maximum(abs(w2), _TINY), w1 * w2 >= 0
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
