"""Where each wavelet's energy lies, in space and in frequency.

A wavelet's spectrum is its level's filter times the lowpass filters of the finer levels, and is worked out on a grid.
Levels so much finer that the grid cannot hold them pass the whole wavelet, and only delay it. A separable wavelet is a
product of wavelets on a line, and a volume's wavelet is one on a line times one on a plane.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qdwt.banks import FilterBank
from qdwt.banks.separable import Separable
from qdwt.transform.compact.geometry import CompactScheme, Rule
from qdwt.transform.settings import Mode, Settings, Wavelet, as_source, make_settings, remembered

Source = Any  # a design or a bank


class Centroids(NamedTuple):
    """Those of one level's lowpass and subbands, each (1 + directions, dims)."""

    frequencies: np.ndarray
    offsets: np.ndarray  # from the coefficient's own pixel


class _Grid(NamedTuple):
    dims: int
    samples: int  # on each side, for the filters of the coarsest level that it holds
    levels: int  # how many that is


_LINE, _PLANE, _ROUGH_PLANE = _Grid(1, 256, 8), _Grid(2, 32, 4), _Grid(2, 16, 2)


def centroids(settings: Settings, *, roughly: bool = False) -> list[Centroids]:
    """For each level, finest first. `roughly` is ten times as fast, and right to a tenth of the samples' spacing."""
    scheme, sources, found = settings.scheme(), [as_source(wavelet) for wavelet in settings.wavelets], []
    rules, depth_rules = (scheme.rules, scheme.depth_rules) if isinstance(scheme, CompactScheme) else ((), ())
    in_depth = [source if isinstance(source, Separable) else as_source("haar") for source in sources]
    for count in range(1, len(sources) + 1):
        if all(isinstance(source, Separable) for source in sources[:count]):
            line = _of_last_level(sources[:count], rules[:count], _LINE)
            level = Centroids(*(values[:, ::-1] for values in _product(line, line)))  # cH, the highpass down, is first
        else:
            level = _of_last_level(sources[:count], rules[:count], _ROUGH_PLANE if roughly else _PLANE)
        if settings.dims == 3:
            level = _product(_of_last_level(in_depth[:count], depth_rules[:count], _LINE), level)
        found.append(level)
    return found


@remembered
def of_subbands(mode: Mode, decimate: bool, dims: int, *wavelets: Wavelet) -> tuple[tuple[Any, ...], ...]:
    """Each level's frequencies, and each level's offsets, as plain numbers, which a compiler takes for constants."""
    levels = centroids(make_settings(len(wavelets), wavelets, mode, decimate, False, dims))
    return tuple(tuple(tuple(map(tuple, level[1:].tolist())) for level in kind) for kind in zip(*levels, strict=True))


def _product(outer: Centroids, inner: Centroids) -> Centroids:
    """Each of the outer wavelets with each of the inner ones."""
    pairs = zip(outer, inner, strict=True)
    return Centroids(*(np.hstack([a.repeat(len(b), 0), np.tile(b, (len(a), 1))]) for a, b in pairs))


def _of_last_level(sources: Sequence[Source], rules: Sequence[Rule], grid: _Grid) -> Centroids:
    last, first = len(sources) - 1, max(0, len(sources) - grid.levels)
    samples = max([grid.samples, *(taps + 2 for taps, *_ in rules)])
    sizes = [np.array(source.shape) << level for level, source in enumerate(sources) if isinstance(source, FilterBank)]
    size = sizes[0] if sizes else np.full(grid.dims, samples << max(last, grid.levels - 1))
    spectra = _spectra(sources[last], size >> last)
    for level in reversed(range(first, last)):
        spectra = np.tile(spectra, (2,) * grid.dims) * _spectra(sources[level], size >> level)[0]
    delay = sum(2**level * _delay(_spectra(sources[level], [2 * samples] * grid.dims)[0]) for level in range(first))
    offsets = 2**first * _positions(spectra) + delay + _shift(rules)
    return Centroids(_frequencies(abs(spectra) ** 2, sources[last]) / 2**first, offsets)


def _spectra(source: Source, shape: Any) -> np.ndarray:
    """One level's analysis filters on the grid of `numpy.fft.fftn`, as periodic mode aligns them."""
    if not isinstance(source, Separable):
        return (source if isinstance(source, FilterBank) else source.build((int(shape[0]), int(shape[1])))).analysis
    taps = source.taps.shape[1]
    line = np.fft.fft(np.roll(np.pad(source.taps, [(0, 0), (0, shape[0] - taps)]), 1 - taps // 2, 1))
    return line if len(shape) == 1 else np.stack([np.outer(down, across) for across in line for down in line])


def _shift(rules: Sequence[Rule]) -> int:
    """How many pixels later than in periodic mode the last level's coefficients lie, once their margin is cropped."""
    early = sum((before - (taps // 2 - 1)) << level for level, (taps, _, before, *_) in enumerate(rules))
    return (rules[-1][4] << len(rules)) - early if rules else 0


def _delay(lowpass: np.ndarray) -> np.ndarray:
    """In samples, at the lowest frequency of each axis."""
    lowest = lowpass[tuple(np.eye(lowpass.ndim, dtype=int))]
    return -np.angle(lowest / lowpass.flat[0]) * lowpass.shape / (2 * np.pi)


def _positions(spectra: np.ndarray) -> np.ndarray:
    """The grid is periodic, so each wavelet is measured from its circular mean."""
    axes = tuple(range(1, spectra.ndim))
    energy, found = abs(np.fft.ifftn(spectra, axes=axes)) ** 2, []
    for axis in axes:
        profile, length = energy.sum(tuple(other for other in axes if other != axis)), energy.shape[axis]
        turns = np.exp(2j * np.pi * np.arange(length) / length)
        centre = np.angle(profile @ turns)
        around = np.angle(turns * np.exp(-1j * centre[:, None]))
        found.append((centre + (profile * around).sum(1) / profile.sum(1)) * length / (2 * np.pi))
    return np.stack(found, 1)


def _frequencies(power: np.ndarray, source: Source) -> np.ndarray:
    """A real wavelet's spectrum is even, so it is folded onto a half-plane, or without a direction onto a quadrant."""
    axes = tuple(range(1, power.ndim))
    for axis in axes:  # from -π to π, which share one sample
        power = np.fft.fftshift(power, axis).swapaxes(0, axis)
        power = np.concatenate([power[:1] / 2, power[1:], power[:1] / 2]).swapaxes(0, axis)
    grid = np.stack(np.meshgrid(*(np.linspace(-np.pi, np.pi, side) for side in power.shape[1:]), indexing="ij"))
    folded = [abs(grid)] * len(power)
    if not isinstance(source, Separable):
        for band, angle in enumerate(np.radians(source.angles), 1):
            along = (np.cos(angle) * grid[0] + np.sin(angle) * grid[1]).round(9)
            folded[band] = grid if source.is_complex else grid * np.sign(along)
    return np.stack([(where * band).sum(axes) / band.sum() for where, band in zip(folded, power, strict=True)])
