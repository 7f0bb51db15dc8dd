"""Finding the step at which a file just meets its target."""

import math
from collections.abc import Callable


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
    for attempt in range(64):
        value = margin(index)
        if 0 <= value <= tolerance:
            return index
        passed, failed = (index, failed) if value > 0 else (passed, index)
        if previous and math.isfinite(secant := (value - previous[1]) / (index - previous[0])):
            slope *= min(max(secant / slope, 1 / 4), 4)
        previous = index, value
        move = min(max((tolerance / 2 - value) / slope, -8192), 8192)
        guess = index + (round(move) or (-towards_passing if value > 0 else towards_passing))
        if passed is None or failed is None:
            guess = min(max(guess, ends[0]), ends[1])
            if guess == index:
                break
        else:
            low, high = sorted((passed, failed))
            if high - low == 1:
                break
            if not low < guess < high or (attempt > 4 and attempt % 2):
                guess = (low + high) // 2
        index = guess
    return passed
