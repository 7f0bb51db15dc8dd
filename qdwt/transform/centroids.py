"""Where each wavelet's energy lies, in space and in frequency.

A wavelet's spectrum is its level's filter times the lowpass filters of the finer levels, and is worked out on a grid.
Levels so much finer that the grid cannot hold them pass the whole wavelet, and only delay it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qdwt.banks import Design, FilterBank
from qdwt.transform.settings import Settings, as_source

_SAMPLES = 32  # on each side of the grid of a level's own filters
_DEPTH = 4  # how many levels a grid holds


class Centroids(NamedTuple):
    """Those of one level's lowpass and subbands, each (1 + directions, dims)."""

    frequencies: np.ndarray
    offsets: np.ndarray  # from the coefficient's own pixel


def centroids(settings: Settings, *, roughly: bool = False) -> list[Centroids]:
    """For each level, finest first. `roughly` is ten times as fast, and right to a fraction of the samples' spacing."""
    sources = [as_source(wavelet) for wavelet in settings.wavelets]
    samples, depth = (_SAMPLES // 2, _DEPTH // 2) if roughly else (_SAMPLES, _DEPTH)
    return [_of_last_level(sources[: level + 1], samples, depth) for level in range(len(sources))]


def _of_last_level(sources: Sequence[Design | FilterBank], samples: int, depth: int) -> Centroids:
    first = max(0, len(sources) - depth)
    sizes = [np.array(source.shape) << level for level, source in enumerate(sources) if isinstance(source, FilterBank)]
    size = sizes[0] if sizes else np.full(2, samples << (len(sources) - 1))
    spectra = _responses(sources[-1], size >> (len(sources) - 1))
    for level in reversed(range(first, len(sources) - 1)):
        spectra = np.tile(spectra, (2, 2)) * _responses(sources[level], size >> level)[0]
    delay = sum(2**level * _delay(_responses(sources[level], (2 * samples,) * 2)[0]) for level in range(first))
    return Centroids(_frequencies(abs(spectra) ** 2, sources[-1]) / 2**first, 2**first * _positions(spectra) + delay)


def _responses(source: Design | FilterBank, shape: Sequence[int]) -> np.ndarray:
    return (source if isinstance(source, FilterBank) else source.build((int(shape[0]), int(shape[1])))).analysis


def _delay(lowpass: np.ndarray) -> np.ndarray:
    """In samples, at the lowest frequency of each axis."""
    return -np.angle(np.array([lowpass[1, 0], lowpass[0, 1]]) / lowpass[0, 0]) * lowpass.shape / (2 * np.pi)


def _positions(spectra: np.ndarray) -> np.ndarray:
    """The grid is periodic, so each wavelet is measured from its circular mean."""
    energy, found = abs(np.fft.ifft2(spectra)) ** 2, []
    for profile in (energy.sum(2), energy.sum(1)):
        length = profile.shape[1]
        turns = np.exp(2j * np.pi * np.arange(length) / length)
        centre = np.angle(profile @ turns)
        around = np.angle(turns * np.exp(-1j * centre[:, None]))
        found.append((centre + (profile * around).sum(1) / profile.sum(1)) * length / (2 * np.pi))
    return np.stack(found, 1)


def _frequencies(power: np.ndarray, source: Design | FilterBank) -> np.ndarray:
    """A real wavelet's spectrum is even, so half of it is mirrored onto the other."""
    for axis in (1, 2):  # from -π to π, which share one sample
        power = np.fft.fftshift(power, axis).swapaxes(0, axis)
        power = np.concatenate([power[:1] / 2, power[1:], power[:1] / 2]).swapaxes(0, axis)
    grid = np.stack(np.meshgrid(*(np.linspace(-np.pi, np.pi, side) for side in power.shape[1:]), indexing="ij"))
    found = [np.tensordot(abs(grid), power[0])]
    for band, angle in zip(power[1:], np.radians(source.angles), strict=True):
        side = 1 if source.is_complex else np.sign((np.cos(angle) * grid[0] + np.sin(angle) * grid[1]).round(9))
        found.append(np.tensordot(grid, side * band))
    return np.stack(found) / power.sum((1, 2))[:, None]
