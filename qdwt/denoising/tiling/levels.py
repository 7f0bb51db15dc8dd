"""How strong the noise is at each level of a tile: from a given sigma, a noise model, or the estimator."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt._torch.dtypes import working
from qdwt.denoising.colour import opponent_variances, to_opponent
from qdwt.denoising.estimate.blocks import BLOCK
from qdwt.denoising.estimate.noise_model import ChannelNoise, NoiseModel
from qdwt.denoising.estimate.summary import log_brightness
from qdwt.denoising.estimator import Profile
from qdwt.denoising.frame import LEVELS
from qdwt.denoising.tensors import constant, enlarge, halve, mirror, smooth, sum_of_nine
from qdwt.denoising.tiling.spans import Span

LUMA_TRAITS, TRAITS = 2, 6  # see `_traits`; the network for brightness reads only the first ones
_BLOCK_LEVEL = 3  # has a coefficient for each block
_SMOOTHED_LEVELS = 2  # so few pixels lie under a coefficient of these that their mean is too noisy a brightness
_TRUST_POWER = 4  # traits and kinds are divided by this power of the strength
_DETAIL_SHARE = 8 / 9  # of the variance of white noise, in a pixel less the mean of its 3×3 neighbourhood
_MIRRORED_EXCESS = 0.8  # of sigma, deep in the mirror image; half of that at the edge
_SPREAD = (2, 2, 2, 1, 0)  # coefficients by which that reaches into the image, at each level
_BUSY = 2.5  # detail with this many times the energy of the noise is no longer calm
_COARSEST_SCALE, _FAINT = 1.25, 0.01  # see `_most_at_coarsest`; the second is a share of the range of brightness
_POOLED = 36  # pixels in the mean that gives the brightness at the finest level
_LEAST_VARIANCE = 1e-8  # in a map, relative to its greatest


class Levels(NamedTuple):
    """The noise in a tile of opponent colours, in the unit of its source. Lists are finest first."""

    sigmas: list[Tensor]  # (B, C, h, w), where any of C, h and w may be 1
    traits: list[Tensor] | None = None  # (B, K, h, w): how the noise differs from white noise, if it does
    bias: Tensor | None = None  # (B, C, h, w): its mean, at the lowpass's samples
    share: Tensor | None = None  # (B, 1, H, W): how much of what is found at a pixel is taken from it
    kinds: list[Tensor] | None = None  # (B, K, h, w): how likely the image is to be of each of the estimator's kinds

    def with_colour_scaled(self, factor: float) -> "Levels":
        """With the noise in the two colour differences taken to be `factor` times as strong."""
        sigmas = [_scaled_from(1, sigma.expand(-1, 3, -1, -1), factor) for sigma in self.sigmas]
        traits = self.traits and [_scaled_from(LUMA_TRAITS, values, factor**-_TRUST_POWER) for values in self.traits]
        return self._replace(sigmas=sigmas, traits=traits)


class WhiteNoise:
    """White noise with a sigma (B, 1, 1, 1), or a map of it (B, 1, H, W)."""

    def __init__(self, sigma: Tensor) -> None:
        self.sigma = sigma
        self.unit = sigma.amax((2, 3), keepdim=True)

    def levels(self, tile: Tensor, rows: Span, columns: Span) -> Levels:
        if self.sigma.shape[2:] == (1, 1):
            return Levels([torch.ones_like(self.unit)] * LEVELS)
        sigma = self.sigma[..., rows.read, columns.read] / torch.where(self.unit > 0, self.unit, 1)
        sigma = mirror(mirror(sigma, rows.added, 2), columns.added, 3)
        sigmas = [smooth(variance).clamp_min(_LEAST_VARIANCE).sqrt() for variance in pyramid(sigma.square())]
        return Levels(sigmas, share=(sigma / enlarge(sigmas[0], 2)).clamp_max(1.0))  # a pixel with sigma 0 is kept


class FoundNoise:
    """The noise that the estimator found in whole images, so that all tiles are cleaned alike."""

    def __init__(self, profile: Profile, black: Tensor, unit: Tensor, strength: float = 1.0) -> None:
        self.profile, self.black, self.unit, self.strength = profile, black, unit, strength

    def levels(self, tile: Tensor, rows: Span, columns: Span) -> Levels:
        channels = tile.shape[1]
        gain = math.sqrt(channels)  # the profile is in means of the channels, and opponent colours are orthonormal
        log_sigma, exponent, bias = (_blocks_under(part, rows, columns) for part in self.profile[:3])
        log_sigmas = [level[:, :channels] + math.log(self.strength) for level in log_sigma.split(3, dim=1)]
        heights = pyramid((tile.mean(1, keepdim=True) - self.black) / self.unit)
        block_brightness = log_brightness(heights[_BLOCK_LEVEL])

        sigmas, traits = [], []
        for level, (own, coarser) in enumerate(zip(log_sigmas, [*log_sigmas[1:], log_sigmas[-1]], strict=True)):
            maps = _at_level(torch.cat([own, own - coarser, exponent, block_brightness], dim=1), level)
            own, tilt, power, around = maps.split((channels, channels, 1, 1), dim=1)
            brightness = log_brightness(smooth(heights[level]) if level < _SMOOTHED_LEVELS else heights[level])
            if level < _BLOCK_LEVEL:
                own = own + power * (brightness - around)
            sigmas.append(gain * own.exp())
            # Traits let the network doubt a sigma. With none it obeys, as it must when more strength is asked for.
            traits.append(_traits(own, tilt, brightness) / self.strength**_TRUST_POWER)
        at_corners = _at_corners(bias[:, :channels])
        if self.profile.kinds is None:
            return Levels(sigmas, traits, gain * at_corners)
        likely = _blocks_under(self.profile.kinds, rows, columns).sigmoid() / self.strength**_TRUST_POWER
        return Levels(sigmas, traits, gain * at_corners, kinds=[_at_level(likely, level) for level in range(LEVELS)])


class ModelledNoise:
    """The noise that a `NoiseModel` gives grey or RGB images. It depends on the brightness nearby, and nothing else.

    The model has one curve, or one for each colour, or one for each of the grey images.
    """

    def __init__(self, model: NoiseModel, x: Tensor, strength: float = 1.0) -> None:
        self.curves, self.strength = model.curves, strength
        self.size = max(max(curve.sigma) for curve in self.curves)
        self.unit = torch.full((len(x), 1, 1, 1), self.size, dtype=working(x.dtype), device=x.device)
        self.dim = int(x.shape[1] == 3)  # along which the curves differ

        rows = [[*curve.scales, *curve.kinds, curve.black] for curve in self.curves]
        if self.dim and model.colour_scales is not None:
            rows = [[*scales, *row[LEVELS:]] for scales, row in zip(model.colour_scales, rows, strict=True)]
        values = np.array(rows)
        values[:, LEVELS - 1] = np.minimum(values[:, LEVELS - 1], list(map(_most_at_coarsest, self.curves)))
        table = constant(values, self.unit).unsqueeze(1 - self.dim)[..., None, None]
        self.scales, self.black = table[:, :, :LEVELS].unbind(2), table[:, :, -1].amin(1, keepdim=True)
        self.kinds = table[:, :, LEVELS:-1].mean(1)

    def levels(self, tile: Tensor, rows: Span, columns: Span) -> Levels:
        unit, gain, trust = self.size or 1.0, math.sqrt(tile.shape[1]), self.strength**-_TRUST_POWER
        means, sigmas, traits, kinds = pyramid(tile), [], [], []
        for level, (mean, scale) in enumerate(zip(means, self.scales, strict=True)):
            if level < _SMOOTHED_LEVELS:
                mean = smooth(mean)
                variance = opponent_variances(self._by_curve(_pooled_variance, mean, unit))
            else:
                variance = halve(variance)
            sigmas.append(variance.sqrt() * (self.strength * scale))
            own = (sigmas[-1] / gain).log()
            tilt = (scale / self.scales[min(level + 1, LEVELS - 1)]).log().expand_as(own)
            height = ((mean.mean(1, keepdim=True) - self.black) / unit).clamp_min(0.0)
            traits.append(_traits(own, tilt, (height + own[:, :1].exp() / 2).log()) * trust)
            kinds.append((self.kinds * trust).expand(len(tile), -1, *mean.shape[2:]))
        bias = to_opponent(self._by_curve(ChannelNoise.bias_at, means[_BLOCK_LEVEL], unit))
        return Levels(sigmas, traits, _at_corners(bias), kinds=kinds)

    def _by_curve(self, function: Callable[[ChannelNoise, Tensor, float], Tensor], x: Tensor, unit: float) -> Tensor:
        parts = zip(self.curves, x.chunk(len(self.curves), self.dim), strict=True)
        return torch.cat([function(curve, part, unit) for curve, part in parts], self.dim)


def _most_at_coarsest(curve: ChannelNoise) -> float:
    """The largest scale that is used at that level, which sees beyond an overlap of 96 pixels.

    Where the noise is faint beside the contrast, distant edges would otherwise make tiles disagree.
    """
    return max(_COARSEST_SCALE, max(curve.sigma) / (_FAINT * (curve.brightness[-1] - curve.brightness[0])))


def _pooled_variance(curve: ChannelNoise, mean: Tensor, unit: float) -> Tensor:
    """Where no photon fell, the light may still be that of one photon in all the pixels of a mean."""
    darkest, next_darkest = ((sigma / unit) ** 2 for sigma in curve.sigma[:2])
    photon = max(next_darkest - darkest, 0.0) * unit / (curve.brightness[1] - curve.brightness[0])
    return curve.variance_at(mean, unit).clamp_min(max(min(photon**2 / _POOLED, next_darkest), _LEAST_VARIANCE))


Noise = WhiteNoise | FoundNoise | ModelledNoise


def raised_at_borders(sigmas: list[Tensor], x: Tensor, outside: Tensor) -> list[Tensor]:
    """A mirror repeats the noise, which then looks like detail. Where a tile is calm, allow for more of it there."""
    energies = []
    for level, means in enumerate(pyramid(x[:, :1])[:_BLOCK_LEVEL]):
        detail = means - sum_of_nine(F.pad(means, (1, 1, 1, 1), "circular")) / 9
        energy = (detail / sigmas[level][:, :1]).square() * (4 ** (level + 1) / _DETAIL_SHARE)  # 1 for noise alone
        energies.append(smooth(F.avg_pool2d(energy, 2 ** (_BLOCK_LEVEL - level))))
    calm = (_BUSY - torch.stack(energies).amax(0)).clamp(0.0, 1.0)
    raised = []
    for level, (sigma, mirrored) in enumerate(zip(sigmas, pyramid(outside), strict=True)):
        for _ in range(_SPREAD[level]):
            mirrored = smooth(mirrored)
        raised.append(sigma * (1 + _MIRRORED_EXCESS * _at_level(calm, level) * mirrored))
    return raised


def _at_level(blocks: Tensor, level: int) -> Tensor:
    """Values for each block, resampled to each coefficient of a level."""
    return enlarge(blocks, 2 ** (_BLOCK_LEVEL - level)) if level <= _BLOCK_LEVEL else F.avg_pool2d(blocks, 2)


def _at_corners(blocks: Tensor) -> Tensor:
    """Values for each block, resampled to the lowpass's samples."""
    return F.avg_pool2d(blocks, 2, 2, 1, count_include_pad=False)[..., :-1, :-1]


def _scaled_from(first: int, values: Tensor, factor: float) -> Tensor:
    return torch.cat([values[:, :first], factor * values[:, first:]], dim=1)


def _traits(log_sigma: Tensor, tilt: Tensor, brightness: Tensor) -> Tensor:
    """How near black is, in sigmas; each colour's noise against the next level's; and against that of brightness."""
    luma = log_sigma[:, :1]
    return torch.cat([2 * (luma - brightness).sigmoid(), tilt, log_sigma[:, 1:] - luma], dim=1)


def pyramid(x: Tensor) -> list[Tensor]:
    """The mean of x under each coefficient of each level."""
    means = [halve(x)]
    while len(means) < LEVELS:
        means.append(halve(means[-1]))
    return means


def _blocks_under(values: Tensor, rows: Span, columns: Span) -> Tensor:
    """The blocks of a tile. Beyond the image, the nearest block stands in."""
    for dim, span in ((2, rows), (3, columns)):
        blocks = torch.arange(span.start // BLOCK, (span.start + span.length) // BLOCK, device=values.device)
        values = values.index_select(dim, blocks.clamp(0, values.shape[dim] - 1))
    return values
