"""The paper's partition of the frequency square, its shifts, and which of its boundaries can be smoothed.

ω1 is the row frequency and ω2 the column frequency, both in radians.
"""

import itertools
import math
import operator
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy import pi

Lattice = Literal["dyadic", "quincunx"]
Shape = tuple[int, int]

#: π_0 .. π_7 in units of π/2. The even ones are Γ0 and all eight are Γ1.
SHIFTS = ((0, 0), (1, 1), (2, 0), (-1, 1), (0, 2), (1, -1), (2, 2), (-1, -1))

#: The direction of the middle of C_1 .. C_6, in degrees from the ω1 axis towards the ω2 axis.
ANGLES = tuple(math.degrees(math.atan2(b, a)) for a, b in ((3, 2), (1, 0), (-3, 2), (-2, 3), (0, 1), (2, 3)))

#: The same for each number of directions that a bank can have. Twelve are 15° apart, and go round in the same sense.
BAND_ANGLES = {6: ANGLES, 12: tuple((37.5 - 15 * j) % 180 for j in range(12))}

#: A separable wavelet's subbands: down, across, and both diagonals at once.
SEPARABLE_ANGLES = (0.0, 90.0, 45.0)


def shifts(lattice: Lattice) -> range:
    """The k for which subsampling on `lattice` confuses ω with ω + π_k."""
    return range(0, 8, 2 if lattice == "dyadic" else 1)


def period(lattice: Lattice) -> int:
    """The number of which a bank's height and width must be multiples."""
    if lattice not in ("dyadic", "quincunx"):
        raise ValueError(f"lattice must be 'dyadic' or 'quincunx', got {lattice!r}")
    return 2 if lattice == "dyadic" else 4


def as_shape(shape: Sequence[int], name: str = "shape") -> Shape:
    """`shape` as two positive Python integers."""
    try:
        height, width = (operator.index(n) for n in shape)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be two integers (height, width), got {shape!r}") from None
    if height < 1 or width < 1:
        raise ValueError(f"{name} must be at least (1, 1), got {(height, width)}")
    return height, width


def check_shape(shape: Sequence[int], lattice: Lattice) -> Shape:
    """`shape` as a tuple, if a bank on `lattice` can have it."""
    height, width = as_shape(shape)
    unit = period(lattice)
    if height % unit or width % unit:
        raise ValueError(
            f"a {lattice} bank needs sides that are multiples of {unit}, got {(height, width)}; "
            f"{(height + -height % unit, width + -width % unit)} would work"
        )
    return height, width


def frequencies(index: np.ndarray, n: int) -> np.ndarray:
    """The frequency in [-π, π) of each index of an n-point DFT. Opposite indices give exact opposites."""
    return 2 * ((index + n // 2) % n - n // 2) / n * pi


def grid(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """ω1 and ω2 on the `numpy.fft.fft2` grid, each of shape (H, W)."""
    w1, w2 = np.meshgrid(*(frequencies(np.arange(n), n) for n in shape), indexing="ij")
    return w1, w2


def wrap(w: np.ndarray) -> np.ndarray:
    """The same frequencies within [-π, π]. Those already there keep every bit."""
    return w - 2 * pi * np.round(w / (2 * pi))


def region(w1: np.ndarray, w2: np.ndarray) -> np.ndarray:
    """The j of the region C_j that holds each frequency. A point on a boundary goes to either side.

    >>> region(np.array([0.5, 3.0, 0.0]), np.array([0.5, 0.0, 3.0]))
    array([0, 2, 5])
    """
    w1, w2 = wrap(w1), wrap(w2)
    x, y, rising = abs(w1), abs(w2), w1 * w2 > 0
    return np.select(
        [np.maximum(x, y) < pi / 2, 3 * y < x, 3 * x < y, y < x],
        [0, 2, 5, np.where(rising, 1, 3)],
        np.where(rising, 6, 4),
    )


class Boundary(NamedTuple):
    """A straight piece of the border between two regions, from `start` to `end` as (ω1, ω2)."""

    start: tuple[float, float]
    end: tuple[float, float]
    regions: tuple[int, int]
    regular: bool


def boundaries(lattice: Lattice = "quincunx") -> list[Boundary]:
    """Every boundary of the partition, classed as regular (it can be smoothed) or singular.

    A filter that spills over its boundary overlaps one of its own shifts, and shift cancellation then needs the
    neighbour to overlap itself under the same shift. So a boundary is regular if both sides have the same such
    shift, or if one side has none and can spill freely.

    >>> sorted({b.regions for b in boundaries("quincunx") if not b.regular})
    [(0, 1), (0, 3), (0, 4), (0, 6), (1, 3), (4, 6)]
    """
    found = []
    for start, end in _segments():
        middle, across = (start + end) / 2, 1e-6 * (end - start)[::-1] * (1, -1)
        here, there = int(region(*(middle - across))), int(region(*(middle + across)))
        if here != there:
            ours, theirs = _overlaps(middle + across, here, lattice), _overlaps(middle - across, there, lattice)
            regular = ours == theirs or not ours or not theirs
            pair = min(here, there), max(here, there)
            found.append(Boundary(tuple(start.tolist()), tuple(end.tolist()), pair, regular))
    return found


def _overlaps(spill: np.ndarray, j: int, lattice: Lattice) -> list[int]:
    """The shifts that carry a frequency just outside C_j back into it."""
    own = shifts(lattice if j else "dyadic")
    return [k for k in own if region(*(spill + np.multiply(SHIFTS[k], pi / 2))) == j]


def _segments() -> list[np.ndarray]:
    """The rays and the edges of both squares, cut wherever the neighbours or their shifts can change."""
    rays = [((3, t), (6, 2 * t)) for t in (-3, -1, 1)]
    inner = [((3, a), (3, b)) for a, b in itertools.pairwise(range(-3, 4, 2))]
    outer = [((6, a), (6, b)) for a, b in itertools.pairwise(range(-6, 7, 2))]
    side = np.array([*rays, *inner, *outer]) * pi / 6
    quarter_turn = np.array([[0, 1], [-1, 0]])
    return [segment for turns in range(4) for segment in side @ np.linalg.matrix_power(quarter_turn, turns)]
