"""Moving the real lattice a little, so that its taps still invert themselves once a runtime has rounded them to int8.

Most of that error is in the response to a constant image, which a few taps that round the other way can cancel.
"""

import numpy as np

from qdwt.banks.compact_lattice import PARAMETERS, SIDE, Anchor, lattice_taps
from qdwt.banks.geometry import frequencies

GRID = 16
MEAN, DEVIATION = 0.5, 0.25  # of the pixels of a photograph in [0, 1]
TRIALS, STEP = 12_000, 1.5e-3
#: The weights of the three `roundings`. The first is the usual one.
WEIGHTS = (1, 0.1, 0.3)

_W = frequencies(np.arange(GRID), GRID)
_WAVES = np.exp(-1j * _W[:, None] * np.arange(SIDE))


def roundings(taps: np.ndarray) -> np.ndarray:
    """The taps (3, 7, 8, 8) as int8 with one scale, as 7 bits, and as uint8 with a zero point."""
    steps = np.array([abs(taps).max() / 127, abs(taps).max() / 64, np.ptp(taps) / 255])[:, None, None, None]
    return np.round(taps / steps) * steps


def round_trip_errors(taps: np.ndarray) -> np.ndarray:
    """The mean square error of a level and its transpose, for taps (K, 7, 8, 8) and a spectrum that falls as 1/ω."""
    power = 1 / np.maximum(_W[:, None] ** 2 + _W**2, _W[1] ** 2)
    power *= DEVIATION**2 / power.sum()
    power[0, 0] += MEAN**2
    responses = _by_orbit(_WAVES @ taps @ _WAVES.T / 2).transpose(0, 2, 1, 3)
    faults = responses.conj().swapaxes(2, 3) @ responses - np.eye(4)
    return ((abs(faults) ** 2).sum(2) * _by_orbit(power)).sum((1, 2))


def best_nearby(anchor: Anchor, rng: np.random.Generator) -> np.ndarray:
    """Small parameters for `lattice_taps`, found by hill climbing."""
    best, least = np.zeros(PARAMETERS), np.inf
    for _ in range(TRIALS):
        parameters = best + STEP * rng.exponential() * rng.normal(size=PARAMETERS)
        if (error := round_trip_errors(roundings(lattice_taps(parameters, np, anchor))) @ WEIGHTS) < least:
            best, least = parameters, error
    return best


def _by_orbit(spectra: np.ndarray) -> np.ndarray:
    """Spectra (..., GRID, GRID) as (..., orbits, 4), with the four frequencies that alias onto each other last."""
    quarters = spectra.reshape(*spectra.shape[:-2], 2, GRID // 2, 2, GRID // 2)
    return np.moveaxis(quarters, (-4, -2), (-2, -1)).reshape(*spectra.shape[:-2], -1, 4)
