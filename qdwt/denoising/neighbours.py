"""Averaging each plane of a stack with its neighbours, as far as they show the same thing, before it is denoised.

In each subband, a neighbour's coefficient is taken for `correlation × signal + mismatch + noise`. The correlation is
measured over a region, and is 0 for unrelated planes. The mismatch is large where something moves or flashes. The
weighted least-squares estimate of the signal then goes to the model, with the noise level that is left in it. The
lowpass is never mixed, so each plane keeps its brightness.

Everything is in the sigmas of the plane that is being cleaned. P counts the planes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from qdwt.denoising.frame import DIRECTIONS, FRAME, LEVELS
from qdwt.denoising.tensors import enlarge, halve, smooth
from qdwt.denoising.tiling.levels import pyramid
from qdwt.denoising.tiling.tiles import Model, Tile, images_at_once
from qdwt.transform import QDWT

REACH = 2  # planes to either side

_TRANSFORM = QDWT(LEVELS, FRAME)
_SCALE_RANGE = (1e-4, 1e4)  # of one plane's sigma, relative to another's
_REGION = 20  # coefficients of the coarsest level that a regional mean effectively takes in
_SIGNIFICANCE = 3.0  # standard errors of a covariance at which it counts as much as the coarser level's correlation
_STRONG = 16.0  # in variances of the noise; larger coefficients count for less in a region, lest one edge decide
_RELATED = (0.2, 0.85)  # measured correlations that count as none, and as complete
_UNSHARED_WEIGHT = 7.0  # in the mismatch. Least squares would take 2; this leaves more noise, and keeps faint changes
_SMOOTHINGS = (2, 1, 1, 0, 0)  # of the energy of a difference, at each level
_CHANCE = 2.0  # only energy beyond this multiple of what noise gives on average is a mismatch
_EVENT_LEVELS, _EVENT_THRESHOLD, _EVENT_WEIGHT = 3, 9.0, 10.0  # the threshold is in variances of the noise
_KINDS_POWER = 4  # the priors for kinds of image suit single planes, so they fade with this power of the noise left
_INDEPENDENT = 0.9  # planes that differ by less than this share of their noise's variance have some noise in common


class WithNeighbours:
    """A model for tiles whose batch is a run of planes. It cleans those in `kept`, and finds no noise in the others.

    The tiles' sigmas are `factor` times the true ones.
    """

    def __init__(self, model: Model, kept: slice, factor: float) -> None:
        self.model, self.kept, self.factor = model, kept, factor

    def __call__(self, tile: Tile) -> Tensor:
        noise, deviations = _average(tile.x, [sigma / self.factor for sigma in tile.levels.sigmas], tile.unit)
        sigmas = [sigma * deviation for sigma, deviation in zip(tile.levels.sigmas, deviations, strict=True)]
        kinds = tile.levels.kinds
        if kinds is not None:
            kinds = [likely * deviation**_KINDS_POWER for likely, deviation in zip(kinds, deviations, strict=True)]
        averaged = tile._replace(x=tile.x - noise, levels=tile.levels._replace(sigmas=sigmas, kinds=kinds))
        first, last, count = self.kept.start, self.kept.stop, images_at_once(tile.x)
        runs = [slice(start, min(start + count, last)) for start in range(first, last, count)]
        found = [noise[run] + self.model(averaged.images(run)) for run in runs]
        return torch.cat([torch.zeros_like(noise[:first]), *found, torch.zeros_like(noise[last:])])


class _Sums(NamedTuple):
    """Over a plane and the neighbours so far, at one level."""

    coefficients: Tensor  # (P, C, 6, h, w), weighted
    signal: Tensor  # (P, 1, h, w): the multiple of the plane's signal in them
    own_noise: Tensor  # and of its noise
    other_variance: Tensor  # of the rest of their noise


def _average(x: Tensor, sigmas: Sequence[Tensor], unit: Tensor) -> tuple[Tensor, list[Tensor]]:
    """What averaging takes from each plane, and at each level the share of the noise's amplitude that it leaves."""
    coeffs, gains = _TRANSFORM(x), _TRANSFORM.noise_gains(x.shape[2:])
    scales = [sigma[:, :, None] * gain.to(x).view(-1, 1, 1) for sigma, gain in zip(sigmas, gains, strict=True)]
    bands, blobs = [band / scale for band, scale in zip(coeffs.bands, scales, strict=True)], _blobs(x, sigmas)
    ones = [torch.ones_like(band[:, :1, 0]) for band in bands]
    sums = [_Sums(band, one, one, 0 * one) for band, one in zip(bands, ones, strict=True)]

    for side in (-1, 1):
        shared: list[Tensor] = []
        for offset in range(side, side * (REACH + 1), side):
            ratios = [(_shifted(unit * sigma, offset) / (unit * sigma)).clamp(*_SCALE_RANGE) for sigma in sigmas]
            others = [_shifted(band, offset) * ratio[:, :, None] for band, ratio in zip(bands, ratios, strict=True)]
            shared.append(_shared_noise(bands[0], others[0], ratios[0]))
            # A repeat of this plane, or of the neighbour before, brings nothing new.
            novelty = _exists(x, offset) * (1 - torch.maximum(shared[-1], _shifted(shared[0], offset - side)))
            events, correlation = _events(blobs, ratios, offset), torch.zeros_like(novelty)
            for level in reversed(range(LEVELS)):
                own, other, variance = bands[level], others[level], ratios[level].square()
                correlation, unshared = _correlation(own, other, variance, level, correlation)
                regional = torch.cat([_stretched(correlation), unshared, novelty, shared[-1]], dim=1)
                slope, unshared, new, in_common = enlarge(regional, 2 ** (LEVELS - 1 - level)).chunk(4, dim=1)
                mismatch = _mismatch(own, other, variance, slope, level) + _UNSHARED_WEIGHT * unshared + events[level]
                weight = new * slope / (variance[:, :1].clamp_min(1.0) + mismatch)
                sums[level] = _Sums(
                    torch.addcmul(sums[level].coefficients, weight[:, :, None], other),
                    sums[level].signal + weight * slope,
                    sums[level].own_noise + weight * in_common,
                    sums[level].other_variance + weight.square() * variance[:, :1] * (1 - in_common.square()),
                )

    removed = [
        (band - total.coefficients / total.signal[:, :, None]) * scale
        for band, total, scale in zip(bands, sums, scales, strict=True)
    ]
    deviations = [(total.own_noise.square() + total.other_variance).sqrt() / total.signal for total in sums]
    return _TRANSFORM.inverse(coeffs.replace(low=torch.zeros_like(coeffs.low), bands=removed)), deviations


def _correlation(own: Tensor, other: Tensor, variance: Tensor, level: int, coarser: Tensor) -> tuple[Tensor, Tensor]:
    """In each region, that of the two planes' signals in brightness, and the variance that they do not share.

    A level with too little signal to measure takes the correlation of the `coarser` one.
    """
    product, energy = (own[:, :1] * other[:, :1]).mean(2), (own[:, :1].square() + other[:, :1].square()).mean(2)
    weight = 1 / (1 + smooth(energy) / _STRONG)
    unshared = (energy - 1 - variance[:, :1]) / 2 - product
    means = _regional(weight * torch.cat([product, unshared, torch.ones_like(weight)], dim=1), level)
    covariance, unshared = (means[:, :2] / means[:, 2:]).clamp_min(0.0).chunk(2, dim=1)
    samples = DIRECTIONS * 4 ** (LEVELS - 1 - level) * min(_REGION, means.shape[2] * means.shape[3])
    doubt = _SIGNIFICANCE / samples**0.5
    return (covariance + doubt * coarser) / (covariance + unshared + doubt), unshared


def _stretched(correlation: Tensor) -> Tensor:
    low, high = _RELATED
    return ((correlation - low) / (high - low)).clamp(0.0, 1.0)


def _mismatch(own: Tensor, other: Tensor, variance: Tensor, slope: Tensor, level: int) -> Tensor:
    """Around each coefficient, as where an edge or a texture has moved."""
    energy = (other - slope[:, :, None] * own).square().mean(2)
    for _ in range(_SMOOTHINGS[level]):
        energy = smooth(energy)
    return (energy - _CHANCE * (variance + slope.square())).clamp_min(0.0).sum(1, keepdim=True)


def _blobs(x: Tensor, sigmas: Sequence[Tensor]) -> list[Tensor]:
    """Means over squares of 6, 12 and 24 pixels against their surroundings, each in its own standard error."""
    means = [smooth(mean) for mean in pyramid(x)]
    return [
        (means[level] - enlarge(means[level + 2], 4)) * (3 * 2 ** (level + 1)) / sigmas[level]
        for level in range(_EVENT_LEVELS)
    ]


def _events(blobs: Sequence[Tensor], ratios: Sequence[Tensor], offset: int) -> list[Tensor]:
    """At each level, the mismatch where a spot appears or vanishes, which is spread too thinly to show in a subband."""
    found = []
    for blob, ratio in zip(blobs, ratios, strict=False):
        surprise = (_shifted(blob, offset) * ratio - blob).square() / (1 + ratio.square())
        found.append(_EVENT_WEIGHT * (surprise.amax(1, keepdim=True) - _EVENT_THRESHOLD).clamp_min(0.0))
    events = found[:1]
    for level in range(1, LEVELS):
        events.append(halve(events[-1]) + (found[level] if level < _EVENT_LEVELS else 0))
    return list(map(smooth, events))


def _shared_noise(own: Tensor, other: Tensor, ratio: Tensor) -> Tensor:
    """The correlation of two planes' noise in each region, from the finest level. It is 1 for a repeated frame."""
    difference = (other[:, :1] - own[:, :1]).square().mean(2) / (1 + ratio[:, :1].square())
    return (1 - _regional(difference, 0) / _INDEPENDENT).clamp_min(0.0)


def _regional(values: Tensor, level: int) -> Tensor:
    """Means over about 150×150 pixels, on the grid of the coarsest level."""
    for _ in range(level + 1, LEVELS):
        values = halve(values)
    return smooth(smooth(values))


def _shifted(planes: Tensor, offset: int) -> Tensor:
    """The plane that lies `offset` further on than each, or the nearest that there is."""
    return planes.index_select(0, (torch.arange(len(planes), device=planes.device) + offset).clamp(0, len(planes) - 1))


def _exists(planes: Tensor, offset: int) -> Tensor:
    positions = torch.arange(len(planes), device=planes.device).view(-1, 1, 1, 1) + offset
    return (positions >= 0) & (positions < len(planes))
