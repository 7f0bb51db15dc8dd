"""From what the estimator finds in each block of some images to one `NoiseModel` for them all."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import torch

from qdwt._colour import OPPONENT
from qdwt.denoising.estimate.noise_model import ChannelNoise
from qdwt.denoising.estimate.summary import Summary, log_brightness
from qdwt.denoising.estimator import Profile
from qdwt.denoising.frame import LEVELS, TRANSFORM

_MOST_BLOCKS = 4096  # that are kept of one image
_KNOTS = 10  # within the blocks' range of brightness; one more lies at either side
_STIFFNESS = 4.0  # in blocks: the weight of each step of a curve away from the straight line
_ROBUST = 0.2  # blocks whose log sigma misses the curve by more than this count less
_RISES = np.append(0, np.geomspace(1e-3, 1e6, 181))  # of the variance, over the range of brightness
_AHEAD, _WEIGHT_AHEAD = 2.0, 0.1  # each block also speaks for a brightness this many sigmas above its own
_LEAST_VARIANCE = 0.25  # of the darkest blocks', down to which the line is followed
_DIGITS = 5


class Samples(NamedTuple):
    """What was found in N blocks of grey or RGB images, in the images' units."""

    weight: np.ndarray  # (N,)
    brightness: np.ndarray  # (N, C)
    log_sigma: np.ndarray  # (N, C, levels): of each opponent colour
    ahead: np.ndarray  # (N,): by how much that of a grey block grows, if it is `_AHEAD` sigmas brighter
    bias: np.ndarray  # (N,): in brightness
    kinds: np.ndarray  # (N, K)
    black: np.ndarray  # (N,)

    @classmethod
    def of(cls, summary: Summary, profile: Profile, channels: int) -> "Samples":
        """Of one image."""
        assert profile.kinds is not None
        height, sigma = (summary.mean[:, :1] - summary.black) / summary.unit, profile.log_sigma[:, :1].exp()
        by_colour = profile.log_sigma.unflatten(1, (LEVELS, 3)).transpose(1, 2)[:, :channels]
        parts = (
            summary.weight[:, 0],
            summary.mean[:, :channels],
            by_colour + (summary.unit * channels**0.5).log(),
            (profile.exponent * (log_brightness(height + _AHEAD * sigma) - log_brightness(height)))[:, 0],
            (profile.bias * summary.unit)[:, 0],
            profile.kinds.sigmoid(),
            summary.black.expand_as(height)[:, 0],
        )
        found = cls(*(part[0].flatten(-2).movedim(-1, 0).numpy(force=True).astype(float) for part in parts))
        usable = np.flatnonzero(found.weight > 0)
        order, step = usable[found.brightness[usable, 0].argsort()], -(-len(usable) // _MOST_BLOCKS)
        found = cls(*(part[order[::-step]] for part in found))
        return found._replace(weight=found.weight * step)

    @classmethod
    def joined(cls, several: Iterable["Samples"]) -> "Samples":
        return cls(*map(np.concatenate, zip(*several, strict=True)))


def fit_channel(found: Samples) -> ChannelNoise:
    """The variance is a straight line in the brightness, as that of photons is, bent where the blocks ask for it."""
    levels, brightness = found.log_sigma[:, 0], found.brightness[:, 0]
    log_sigma = np.logaddexp.reduce(2 * levels + np.log(_shares_of_levels()), axis=1) / 2
    weight = found.weight / found.weight.max()

    # The blocks of an empty field all have one brightness. Their exponents still tell how the noise grows with it.
    positions = np.concatenate([brightness, brightness + _AHEAD * np.exp(log_sigma)])
    values, weights = np.concatenate([log_sigma, log_sigma + found.ahead]), np.append(weight, _WEIGHT_AHEAD * weight)
    start, span = positions.min(), max(np.ptp(positions), 1e-6 * np.abs(positions).max())
    positions = (positions - start) / span

    rise, knots = _straight_line(positions, values, weights), _knots(positions[weights > 1e-2])
    bend = _smooth_curve(knots, positions, values - np.log1p(rise * positions) / 2, weights, _ROBUST)
    bias = _smooth_curve(knots, positions[: len(weight)], found.bias, weight, np.inf)
    below = min((1 - _LEAST_VARIANCE) / max(rise, 1e-9), 1.0)
    knots, bend, bias = np.r_[-below, knots, 1.25], np.pad(bend, 1, "edge"), np.pad(bias, 1, "edge")
    sigma = np.sqrt(1 + rise * knots) * np.exp(bend)

    return ChannelNoise(
        brightness=_rounded(start + span * knots, span * np.diff(knots).min()),
        sigma=_rounded(sigma, sigma.min()),
        bias=_rounded(bias, sigma.min()),
        scales=_rounded(np.exp(np.average(levels - log_sigma[:, None], 0, weight)), 1),
        black=_rounded([found.black[weight > 1e-2].min()], sigma.min())[0],
        kinds=_rounded(np.average(found.kinds, 0, weight), 1),
    )


def fit_colours(found: Samples, curves: Sequence[ChannelNoise]) -> tuple[tuple[float, ...], ...]:
    """The `colour_scales` of RGB images whose channels have these curves."""
    unit = max(max(curve.sigma) for curve in curves)
    brightness = torch.from_numpy(found.brightness).unbind(1)
    variances = np.stack([curve.variance_at(x, unit).numpy() for curve, x in zip(curves, brightness, strict=True)], 1)
    independent = np.log(variances @ (OPPONENT**2).T + 1e-30) / 2 + np.log(unit)
    scales = np.exp(np.average(found.log_sigma - independent[..., None], 0, found.weight))
    return tuple(_rounded(row, 1) for row in scales.clip(1e-4, 1e4))


def _straight_line(positions: np.ndarray, log_sigma: np.ndarray, weights: np.ndarray) -> float:
    """The rise for which a multiple of `1 + rise * position` is nearest to the variances."""

    def miss(rise: float) -> float:
        errors = log_sigma - np.log1p(rise * positions) / 2
        return np.hypot(errors - np.average(errors, weights=weights), _ROBUST / 4) @ weights

    return min(_RISES, key=miss)


def _knots(positions: np.ndarray) -> np.ndarray:
    """From 0 to 1: closer where there are many blocks, but never far apart."""
    grid = np.linspace(0, 1, 4097)
    share = (grid + np.searchsorted(np.sort(positions), grid) / len(positions)) / 2
    return np.interp(np.linspace(0, share[-1], _KNOTS), share, grid)


def _smooth_curve(knots: np.ndarray, x: np.ndarray, y: np.ndarray, weights: np.ndarray, robust: float) -> np.ndarray:
    """The values at the knots of a piecewise linear fit, with Huber's loss and a penalty on its steps."""
    basis = np.stack([np.interp(x, knots, row) for row in np.eye(len(knots))], axis=1)
    steps, trust = np.diff(np.eye(len(knots)), axis=0), weights
    for _ in range(4):
        values = np.linalg.solve((basis.T * trust) @ basis + _STIFFNESS * steps.T @ steps, (trust * y) @ basis)
        trust = weights / np.maximum(abs(y - basis @ values) / robust, 1)
    return values


@cache
def _shares_of_levels() -> np.ndarray:
    """Of the variance of a pixel of white noise. The lowpass counts with the coarsest level."""
    gains = torch.stack(list(TRANSFORM.noise_gains((256, 256)))).double().numpy()
    shares = (gains**2).sum(1) / 4.0 ** np.arange(1, LEVELS + 1)
    return np.append(shares[:-1], 1 - shares[:-1].sum())


def _rounded(values: Iterable[float], size: float) -> tuple[float, ...]:
    """To a few digits of this size, for a file that people read."""
    return tuple(round(float(value), _DIGITS - 1 - int(np.floor(np.log10(size)))) + 0.0 for value in values)
