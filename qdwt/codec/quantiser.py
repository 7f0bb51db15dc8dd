"""Coefficients to integers. The steps are part of the format; where to round is the encoder's choice."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qdwt.codec.pyramid import Pyramid
from qdwt.codec.strips import strips, with_halo

OCTAVE = 2048  # step indices
_LEAST_EXPONENT, _GREATEST_EXPONENT = -10, 18
MAX_INDEX = OCTAVE * (_GREATEST_EXPONENT - _LEAST_EXPONENT)

SHIFTED_LEVELS = 5  # the coarser ones share the last one's shift
_SHIFT_OCTAVE = 16
NO_SHIFTS = (0,) * (2 * SHIFTED_LEVELS)


class Steps(NamedTuple):
    """The main step, and how far each level's lies from it: for the first colour, then for the other two."""

    number: int  # the step index
    shifts: tuple[int, ...] = NO_SHIFTS  # in sixteenths of an octave, from the finest level

    @property
    def size(self) -> float:
        """On the 8-bit scale, at any bit depth."""
        return 2 ** (self.number / OCTAVE + _LEAST_EXPONENT)

    def factor(self, level: int, colour: int) -> float:
        return 2 ** (self.shifts[SHIFTED_LEVELS * (colour > 0) + min(level, SHIFTED_LEVELS - 1)] / _SHIFT_OCTAVE)


def step_index(size: float) -> int:
    return round(OCTAVE * (math.log2(size) - _LEAST_EXPONENT))


@dataclass(frozen=True)
class DeadZone:
    """Rounds cells (12, h, w) with a dead zone of a whole step where all is quiet, and about half where it is busy.

    A lone 1 among zeros is expensive, and makes the zeros around it dearer too. The defaults were tuned on the training
    photos, against real file sizes.
    """

    half_busy: float = 0.06  # the activity at which the dead zone has narrowed half way
    busy_rounding: float = 0.47  # added to a size below 1 where all is busy, before it is rounded down
    large_rounding: float = 0.45  # added to a size above 1
    faint: float = 0.3  # a neighbour counts from this size, and fully from one more
    plane_weight: float = 1 / 16  # of each of the eight neighbours in the same plane
    cell_weight: float = 1 / 44  # of each of the other planes of the cell
    block_weight: float = 1 / 432  # of every coefficient in the 3×3 cells

    def __call__(self, cells: np.ndarray) -> np.ndarray:
        size = np.abs(cells)
        presence = np.clip(size - self.faint, 0, 1)
        around = presence + np.roll(presence, 1, 1) + np.roll(presence, -1, 1)
        around += np.roll(around, 1, 2) + np.roll(around, -1, 2)
        activity = self.plane_weight * around - (self.plane_weight + self.cell_weight) * presence
        activity += self.cell_weight * presence.sum(0) + self.block_weight * around.sum(0)
        size += np.where(size > 1, self.large_rounding, self.busy_rounding * activity / (activity + self.half_busy))
        return np.copysign(np.floor(size), cells)


def quantise(pyramid: Pyramid, steps: Steps, rounding: Callable[[np.ndarray], np.ndarray]) -> Pyramid:
    bands = [np.empty(band.shape, np.int32) for band in pyramid.bands]
    for level, (source, target) in enumerate(zip(pyramid.bands, bands, strict=True)):
        colours, planes, h, w = source.shape
        for colour, rows in itertools.product(range(colours), strips(h, planes * w)):
            step = np.float32(steps.size * steps.factor(level, colour))
            target[colour, :, rows] = rounding(source[colour].take(with_halo(rows, 1, h), 1) / step)[:, 1:-1]
    low = [plane / (steps.size * steps.factor(len(bands), colour)) for colour, plane in enumerate(pyramid.low)]
    return Pyramid(np.rint(low).astype(np.int32), bands)
