"""Recognising a picture that was decoded from a file with the steps that are about to be used.

Its coefficients lie near whole numbers of steps, but only along the axes that the file had. Rounded to the nearest,
they give that file's integers back. A dead zone, or axes fitted anew, would wear the picture down at every save.
"""

import itertools

import numpy as np

from qdwt.codec.colour import ColourSpace, Turn
from qdwt.codec.pyramid import Pyramid
from qdwt.codec.quantiser import Steps

_NOT_ZERO = 0.6  # steps
_SAMPLES = 600  # from each level
_LEAST_CLOSENESS, _LEAST_EVIDENCE = 0.15, 4  # the second in standard deviations of chance
_TILTS, _TWISTS = range(-4, 5), range(-3, 4)  # tried on either side of the fitted turn


def sample_coefficients(pyramid: Pyramid, steps: Steps, size: tuple[int, int]) -> np.ndarray:
    """(colours, n) in steps: some coefficients that are not all 0, and that the margin has no part in."""
    samples = [np.empty((len(pyramid.low), 0), np.float32)]
    for level, cells in enumerate(pyramid.bands):
        rows, columns = (max((side >> level + 2) - 1, 0) for side in size)
        inner = cells[:, :, 1:rows, 1:columns]
        sizes = np.array([steps.size * steps.factor(level, colour) for colour in range(len(cells))], np.float32)
        places = np.flatnonzero(np.abs(inner[0]) > _NOT_ZERO * sizes[0])
        plane, y, x = np.unravel_index(places[:: len(places) // _SAMPLES + 1], inner.shape[1:])
        samples.append(inner[:, plane, y, x] / sizes[:, None])
    return np.concatenate(samples, 1)


def is_quantised(samples: np.ndarray) -> bool:
    """Judged by the first colour, which a slightly wrong axis hardly changes."""
    count = samples.shape[1]
    return count > 0 and _closeness(samples[0]) > max(_LEAST_CLOSENESS, _LEAST_EVIDENCE / np.sqrt(2 * count))


def earlier_axes(samples: np.ndarray, space: ColourSpace, fitted: Turn) -> tuple[int, ...]:
    """The axes near `fitted` along which `samples`, taken in `space`, lie closest to whole numbers."""
    rgb = space.matrix() @ samples
    turns = sorted(itertools.product(_TILTS, _TILTS, _TWISTS), key=lambda change: np.abs(change).sum())
    candidates = [space._replace(axes=Turn(*np.add(fitted, change)).axes()) for change in turns]
    return max(candidates, key=lambda other: _closeness(np.linalg.inv(other.matrix()) @ rgb)).axes


def _closeness(values: np.ndarray) -> float:
    """1 for whole numbers, and about 0 for any others."""
    return float(np.cos(2 * np.pi * values, dtype=np.float32).mean())
