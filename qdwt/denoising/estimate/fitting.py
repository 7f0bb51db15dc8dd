"""From what the estimator finds in each block of some images to one `NoiseModel` for them all."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt._colour import OPPONENT
from qdwt.denoising.colour import from_opponent
from qdwt.denoising.estimate.blocks import BLOCK
from qdwt.denoising.estimate.noise_model import ChannelNoise, NoiseModel
from qdwt.denoising.estimate.summary import Summary, log_brightness
from qdwt.denoising.estimator import Profile
from qdwt.denoising.frame import LEVELS, TRANSFORM

_MOST_BLOCKS = 4096  # that are kept of one image
_KNOTS = 10  # within the blocks' range of brightness; one more lies at either side
_STIFFNESS = 16.0  # in blocks: the weight of each step of a curve away from the straight line
_ROBUST = 0.2  # blocks whose log sigma misses the curve by more than this count less
_RISES = np.append(0, np.geomspace(1e-3, 1e6, 181))  # of the variance, over the range of brightness
_AHEAD, _WEIGHT_AHEAD = 2.0, 0.02  # each block also speaks for a brightness this many sigmas above its own
_LEAST_VARIANCE = 0.25  # of the darkest blocks', down to which the line is followed
_DIGITS = 5
_SECOND_LEVEL, _FIRST_LEVEL, _HIGHEST = slice(6, 12), slice(12, 18), slice(15, 18)  # sectors of a block's spectrum
_WHITE, _FLAT = 0.1, 0.06  # differences of log amplitudes that count as none; from twice these they count in full
_CHANCE = 0.04  # by which the log amplitude of the highest frequencies may fall short
_BUSIEST = 0.01  # the least that a block's calm can be
_LEAST_ENERGY = 1e-4  # in the image's unit


class Samples(NamedTuple):
    """What was found in N blocks of grey or RGB images, in the images' units."""

    weight: np.ndarray  # (N,)
    calm: np.ndarray  # (N,): 1 if the block holds noise alone, and less with detail, which makes the noise read high
    brightness: np.ndarray  # (N, C)
    log_sigma: np.ndarray  # (N, C, levels): of each opponent colour
    ahead: np.ndarray  # (N,): by how much that grows where the block is `_AHEAD` sigmas brighter
    bias: np.ndarray  # (N, C)
    shares: np.ndarray  # (N, C): of the channels in the finest detail
    kinds: np.ndarray  # (N, K)
    black: np.ndarray  # (N,)

    @classmethod
    def of(cls, x: Tensor, summary: Summary, profile: Profile) -> "Samples":
        """Of one image (1, C, H, W)."""
        assert profile.kinds is not None
        channels, unit = x.shape[1], summary.unit * x.shape[1] ** 0.5
        by_colour = profile.log_sigma.unflatten(1, (LEVELS, 3)).transpose(1, 2)[:, :channels]
        height = (summary.mean.mean(1, keepdim=True) - summary.black) / summary.unit
        brighter = height + _AHEAD * by_colour[:, :1, 0].exp()
        parts = (
            summary.weight[:, 0],
            (by_colour[:, 0, 1].exp() / summary.amplitude(_SECOND_LEVEL)[:, 0]).square().clamp(_BUSIEST, 1.0),
            summary.mean[:, :channels],
            _corrected(summary, by_colour) + unit.log(),
            (profile.exponent * (log_brightness(brighter) - log_brightness(height)))[:, 0],
            from_opponent(profile.bias[:, :channels] * unit),
            _shares_of_channels(x.to(unit.dtype), unit).expand(-1, -1, *height.shape[2:]),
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

    def of_channel(self, index: int) -> "Samples":
        """Of RGB images, whose noise the estimator sees better than that of a channel by itself."""
        one = np.s_[:, index : index + 1]
        total = np.logaddexp.reduce(2 * self.log_sigma, axis=1, keepdims=True)
        log_sigma = (total + np.log(self.shares[one])[..., None]) / 2
        return self._replace(brightness=self.brightness[one], log_sigma=log_sigma, bias=self.bias[one])


def _corrected(summary: Summary, log_sigma: Tensor) -> Tensor:
    """The log sigma (B, C, levels, h, w). If the noise is white, a block's own spectrum gives it more exactly.

    Its highest frequencies are an upper bound, and where it is flat, it is the noise.
    """
    finest, second = log_sigma[:, :, 0], log_sigma[:, :, 1]
    middle, fine, highest = (
        summary.amplitude(sectors)[:, : finest.shape[1]].log() for sectors in (_SECOND_LEVEL, _FIRST_LEVEL, _HIGHEST)
    )
    tilt = ((second - finest) * summary.weight).sum((2, 3), keepdim=True) / summary.weight.sum((2, 3), keepdim=True)
    is_white = (2 - tilt.abs().mean(1, keepdim=True) / _WHITE).clamp(0.0, 1.0)
    is_flat = (2 - (middle - fine) / _FLAT).clamp(0.0, 1.0)
    measured = torch.minimum(finest.lerp(fine, is_flat), highest + _CHANCE)
    white = measured[:, :, None] + (1 - is_flat[:, :, None]) * (log_sigma - finest[:, :, None])
    return log_sigma.lerp(white, is_white[:, :, None])


def _shares_of_channels(x: Tensor, unit: Tensor) -> Tensor:
    """In each block, of the energy of the diagonal differences."""
    if x.shape[1] == 1 or min(x.shape[2:]) < BLOCK:
        return x.new_full((1, x.shape[1], 1, 1), 1 / x.shape[1])
    x = x[..., : x.shape[2] // 2 * 2, : x.shape[3] // 2 * 2]
    steps = x[:, :, 0::2] - x[:, :, 1::2]
    differences = ((steps[..., 0::2] - steps[..., 1::2]) / unit).nan_to_num(0.0, 0.0, 0.0)
    energy = F.avg_pool2d(differences.square(), BLOCK // 2) + _LEAST_ENERGY
    return energy / energy.sum(1, keepdim=True)


def fit_channel(images: Sequence[Samples]) -> ChannelNoise:
    """The variance is a straight line in the brightness, as that of photons is, bent where the blocks ask for it."""
    if not images:
        return NoiseModel.poisson_gaussian(0).curves[0]
    found = Samples.joined(images)
    levels, brightness = found.log_sigma[:, 0], found.brightness[:, 0]
    log_sigma = np.logaddexp.reduce(2 * levels + np.log(_shares_of_levels()), axis=1) / 2
    weight = found.weight * found.calm**2
    weight = weight / weight.max()

    # The blocks of an empty field all have one brightness. Their exponents still tell how the noise grows with it.
    positions = np.concatenate([brightness, brightness + _AHEAD * np.exp(log_sigma)])
    values, weights = np.concatenate([log_sigma, log_sigma + found.ahead]), np.append(weight, _WEIGHT_AHEAD * weight)
    start, span = positions.min(), max(np.ptp(positions), 1e-6 * np.abs(positions).max())
    positions = (positions - start) / span

    rise, knots = _straight_line(positions, values, weights), _knots(positions)
    bend = _smooth_curve(knots, positions, values - np.log1p(rise * positions) / 2, weights, _ROBUST)
    bias = _smooth_curve(knots, positions[: len(weight)], found.bias[:, 0], weight, np.inf)
    below = min((1 - _LEAST_VARIANCE) / max(rise, 1e-9), 1.0)
    knots, bend, bias = np.r_[-below, knots, 1.25], np.pad(bend, 1, "edge"), np.pad(bias, 1, "edge")
    sigma = np.sqrt(1 + rise * knots) * np.exp(bend)

    return ChannelNoise(
        brightness=_rounded(start + span * knots, span * np.diff(knots).min()),
        sigma=_rounded(sigma, sigma.min()),
        bias=_rounded(bias, sigma.min()),
        scales=_rounded(np.exp(np.average(levels - log_sigma[:, None], 0, weight)), 1),
        black=_rounded([found.black.min()], sigma.min())[0],
        kinds=_rounded(np.average(found.kinds, 0, weight), 1),
    )


def fit_colours(images: Sequence[Samples], curves: Sequence[ChannelNoise]) -> tuple[tuple[float, ...], ...]:
    """The `colour_scales` of RGB images whose channels have these curves."""
    found, unit = Samples.joined(images), max(max(curve.sigma) for curve in curves)
    brightness = torch.from_numpy(found.brightness).unbind(1)
    variances = np.stack([curve.variance_at(x, unit).numpy() for curve, x in zip(curves, brightness, strict=True)], 1)
    independent = np.log(variances @ (OPPONENT**2).T + 1e-30) / 2 + np.log(unit)
    ratios = found.log_sigma - independent[..., None]
    usual = np.average(ratios, 0, found.weight)
    # Where a camera has left more noise in some places than in others, the stronger noise counts for more.
    scales = np.exp(usual) * np.average(np.exp(2 * (ratios - usual).clip(-1, 1)), 0, found.weight) ** 0.5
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
