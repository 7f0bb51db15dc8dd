"""How far a neighbouring plane shows the same thing as a plane of a stack, in four steps.

1. `shared_noise`: is it a new measurement, or a repeated frame?
2. `_correlation`: does the region around a coefficient show the same scene?
3. `_movement`: has an edge or a texture moved at that coefficient?
4. `events`: has a spot appeared or vanished there?

Bands are (P, C, 6, h, w), in the plane's own sigmas, and `variance` is that of the neighbour's noise in those.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from qdwt.denoising.frame import DIRECTIONS, LEVELS
from qdwt.denoising.tensors import enlarge, halve, smooth
from qdwt.denoising.tiling.levels import pyramid

# Shared noise
_INDEPENDENT = 0.9  # planes that differ by less than this share of their noise's variance have some noise in common

# Correlation
_REGION = 20  # coefficients of the coarsest level that a regional mean effectively takes in
_SIGNIFICANCE = 3.0  # standard errors of a covariance at which it counts as much as the coarser level's correlation
_STRONG = 16.0  # in variances of the noise; larger coefficients count for less in a region, lest one edge decide
_RELATED = (0.2, 0.85)  # measured correlations that count as none, and as complete
_UNSHARED_WEIGHT = 7.0  # in the mismatch. Least squares would take 2; this leaves more noise, and keeps faint changes

# Movement
_SMOOTHINGS = (2, 1, 1, 0, 0)  # of the energy of a difference, at each level
_CHANCE = 2.0  # only energy beyond this multiple of what noise gives on average is a mismatch

# Events
_EVENT_LEVELS, _EVENT_THRESHOLD, _EVENT_WEIGHT = 3, 9.0, 10.0  # the threshold is in variances of the noise


class Match(NamedTuple):
    """Of a neighbour, at each coefficient (P, 1, h, w) of one level."""

    slope: Tensor  # the multiple of the plane's signal that it holds
    mismatch: Tensor  # the variance of the rest of its signal
    novelty: Tensor  # 1 for a new measurement, 0 for a repeat
    shared_noise: Tensor  # the correlation of its noise with the plane's


def matches(
    own: Sequence[Tensor],
    others: Sequence[Tensor],
    variances: Sequence[Tensor],
    events: Sequence[Tensor],
    novelty: Tensor,
    shared: Tensor,
) -> list[Match]:
    """At each level, finest first. They are found from the coarsest, which has the most signal to judge by."""
    found, correlation = [], torch.zeros_like(novelty)
    for level in reversed(range(LEVELS)):
        pair = own[level], others[level], variances[level]
        correlation, unshared = _correlation(*pair, level, correlation)
        regional = torch.cat([_stretched(correlation), unshared, novelty, shared], dim=1)
        slope, unshared, new, in_common = enlarge(regional, 2 ** (LEVELS - 1 - level)).chunk(4, dim=1)
        mismatch = _movement(*pair, slope, level) + _UNSHARED_WEIGHT * unshared + events[level]
        found.append(Match(slope, mismatch, new, in_common))
    return found[::-1]


def shared_noise(own: Tensor, other: Tensor, variance: Tensor) -> Tensor:
    """The correlation of two planes' noise in each region, from the finest level. It is 1 for a repeated frame."""
    difference = (other[:, :1] - own[:, :1]).square().mean(2) / (1 + variance[:, :1])
    return (1 - _regional(difference, 0) / _INDEPENDENT).clamp_min(0.0)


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


def _movement(own: Tensor, other: Tensor, variance: Tensor, slope: Tensor, level: int) -> Tensor:
    """The energy of the difference around each coefficient, beyond what noise explains."""
    energy = (other - slope[:, :, None] * own).square().mean(2)
    for _ in range(_SMOOTHINGS[level]):
        energy = smooth(energy)
    return (energy - _CHANCE * (variance + slope.square())).clamp_min(0.0).sum(1, keepdim=True)


def blobs(x: Tensor, sigmas: Sequence[Tensor]) -> list[Tensor]:
    """Means over squares of 6, 12 and 24 pixels against their surroundings, each in its own standard error."""
    means = [smooth(mean) for mean in pyramid(x)]
    return [
        (means[level] - enlarge(means[level + 2], 4)) * (3 * 2 ** (level + 1)) / sigmas[level]
        for level in range(_EVENT_LEVELS)
    ]


def events(own: Sequence[Tensor], others: Sequence[Tensor], ratios: Sequence[Tensor]) -> list[Tensor]:
    """At each level, the mismatch of two planes' `blobs`, which is spread too thinly to show in a subband.

    `ratios` are the neighbour's sigmas over the plane's.
    """
    found = []
    for blob, other, ratio in zip(own, others, ratios, strict=False):
        surprise = (other * ratio - blob).square() / (1 + ratio.square())
        found.append(_EVENT_WEIGHT * (surprise.amax(1, keepdim=True) - _EVENT_THRESHOLD).clamp_min(0.0))
    totals = found[:1]
    for level in range(1, LEVELS):
        totals.append(halve(totals[-1]) + (found[level] if level < _EVENT_LEVELS else 0))
    return list(map(smooth, totals))


def _regional(values: Tensor, level: int) -> Tensor:
    """Means over about 150×150 pixels, on the grid of the coarsest level."""
    for _ in range(level + 1, LEVELS):
        values = halve(values)
    return smooth(smooth(values))
