"""Finding the step at which a file just meets its target."""

import math
from collections.abc import Callable

import numpy as np

from qdwt.codec.pyramid import Pyramid
from qdwt.codec.quantiser import MAX_INDEX, OCTAVE, Steps

_BIN = OCTAVE // 8  # step indices
_SAMPLE_STRIDE = 7  # in the two finest levels
_KNEE, _SHARPNESS, _BITS_AN_OCTAVE = 0.5, 2.5, 2.0  # fitted to real files of the training photos

_ATTEMPTS, _PATIENCE = 64, 4  # after the second, every other attempt is a bisection
_MAX_MOVE, _MAX_BEND = 4 * OCTAVE, 4


class SizeEstimate:
    """Roughly how many bytes the coefficients take at any step, from a histogram of their sizes.

    A coefficient far below the step is free, and one far above it costs a fixed number of bits an octave.
    """

    def __init__(self, pyramid: Pyramid, shifts: tuple[int, ...]) -> None:
        unit = Steps(0, shifts)
        self._indices = np.arange(0, MAX_INDEX + 1, _BIN)
        counts = np.zeros(len(self._indices))
        for level, cells in enumerate(pyramid.bands):
            stride = _SAMPLE_STRIDE if level < 2 else 1
            for colour, values in enumerate(cells):
                sizes = np.abs(values.ravel()[::stride]) / (unit.size * unit.factor(level, colour))
                bins = np.rint(OCTAVE / _BIN * np.log2(np.maximum(sizes, 1))).clip(0, len(counts) - 1)
                counts += stride * np.bincount(bins[sizes > 1].astype(np.intp), minlength=len(counts))
        in_steps = 2 ** ((self._indices - self._indices[:, None]) / OCTAVE)
        bits = _BITS_AN_OCTAVE / _SHARPNESS * np.log2(1 + (in_steps / _KNEE) ** _SHARPNESS)
        self._logarithms = np.log(bits @ counts / 8 + 1)

    def size(self, index: int) -> float:
        return math.exp(np.interp(index, self._indices, self._logarithms))

    def index_for(self, size: float) -> int:
        return round(np.interp(-math.log(max(size, 1)), -self._logarithms, self._indices))

    def slope(self, index: int) -> float:
        """How much the logarithm of the size falls with each index."""
        return max(math.log(self.size(index - _BIN) / self.size(index + _BIN)) / (2 * _BIN), 0.05 / OCTAVE)


def search(
    margin: Callable[[int], float], start: int, ends: tuple[int, int], *, slope: float, tolerance: float
) -> int | None:
    """A step index whose `margin` is from 0 to `tolerance`, or failing that the one before it turns negative.

    `margin` is roughly monotone, and changes by about `slope` an index. The answer is always an index that was tried
    and passed. None means that even the most favourable end of the range fails.
    """
    towards_passing = 1 if slope > 0 else -1
    passed = failed = None
    index, previous = min(max(start, ends[0]), ends[1]), None
    for attempt in range(_ATTEMPTS):
        value = margin(index)
        if 0 <= value <= tolerance:
            return index
        passed, failed = (index, failed) if value > 0 else (passed, index)
        if previous and math.isfinite(secant := (value - previous[1]) / (index - previous[0])):
            slope *= min(max(secant / slope, 1 / _MAX_BEND), _MAX_BEND)
        previous = index, value
        move = min(max((tolerance / 2 - value) / slope, -_MAX_MOVE), _MAX_MOVE)
        guess = index + (round(move) or (-towards_passing if value > 0 else towards_passing))
        if passed is None or failed is None:
            guess = min(max(guess, ends[0]), ends[1])
            if guess == index:
                break
        else:
            low, high = sorted((passed, failed))
            if high - low == 1:
                break
            if not low < guess < high or (attempt > _PATIENCE and attempt % 2):
                guess = (low + high) // 2
        index = guess
    return passed
