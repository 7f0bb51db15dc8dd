"""Coefficients to integers. Only the step is part of the format; where to round is the encoder's choice."""

import itertools
import math

import numpy as np

from qdwt.codec.pyramid import Pyramid
from qdwt.codec.strips import strips, with_halo

MAX_INDEX = 28 * 2048


def step_size(index: int) -> float:
    """On the 8-bit scale, at any bit depth."""
    return 2 ** (index / 2048 - 10)


def step_index(size: float) -> int:
    return round(2048 * (math.log2(size) + 10))


def quantise(pyramid: Pyramid, step: float) -> Pyramid:
    bands = [np.empty(band.shape, np.int32) for band in pyramid.bands]
    for source, target in zip(pyramid.bands, bands, strict=True):
        colours, _, h, w = source.shape
        for colour, rows in itertools.product(range(colours), strips(h, w)):
            target[colour, :, rows] = _round(source[colour].take(with_halo(rows, 1, h), 1) / np.float32(step))[:, 1:-1]
    return Pyramid(np.rint(pyramid.low / step).astype(np.int32), bands)


def _round(cells: np.ndarray) -> np.ndarray:
    """Round (12, h, w) with a dead zone of a whole step where all is quiet, and little more than half where it is busy.

    A lone 1 among zeros is expensive, and makes the zeros around it dearer too. The constants were tuned on the
    training photos, against real file sizes.
    """
    size = np.abs(cells)
    presence = np.clip(size - 0.3, 0, 1)
    sums = presence + np.roll(presence, 1, 1) + np.roll(presence, -1, 1)
    sums += np.roll(sums, 1, 2) + np.roll(sums, -1, 2)
    activity = (sums - presence) / 16 + (presence.sum(0) - presence) / 44 + sums.sum(0) / 432
    size += np.where(size > 1, 0.45, 0.47 * activity / (activity + 0.06))
    return np.copysign(np.floor(size), cells)
