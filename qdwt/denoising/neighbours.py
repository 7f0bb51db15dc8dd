"""Averaging each plane of a stack with its neighbours, as far as they show the same thing, before it is denoised.

In each subband, a neighbour's coefficient is taken for `correlation × signal + mismatch + noise`. The correlation is
measured over a region, and is 0 for unrelated planes. The mismatch is large where something moves or flashes. The
weighted least-squares estimate of the signal then goes to the model, with the noise level that is left in it. The
lowpass is never mixed, so each plane keeps its brightness.

`agreement.py` measures the correlation and the mismatch. Everything is in the sigmas of the plane that is being
cleaned. P counts the planes.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from qdwt.denoising import agreement
from qdwt.denoising.frame import TRANSFORM, noise_gains
from qdwt.denoising.memory import images_at_once
from qdwt.denoising.tiling.tiles import Finder, Tile

REACH = 2  # planes to either side

_SCALE_RANGE = (1e-4, 1e4)  # of one plane's sigma, relative to another's
_KINDS_POWER = 4  # the priors for kinds of image suit single planes, so they fade with this power of the noise left


class WithNeighbours:
    """A model for tiles whose batch is a run of planes. It cleans those in `kept`, and finds no noise in the others.

    The tiles' sigmas are `factor` times the true ones. The model gets about so many `pixels` at a time.
    """

    def __init__(self, model: Finder, kept: slice, factor: float, pixels: int) -> None:
        self.model, self.kept, self.factor, self.pixels = model, kept, factor, pixels

    def __call__(self, tile: Tile) -> Tensor:
        noise, deviations = _average(tile.x, [sigma / self.factor for sigma in tile.levels.sigmas], tile.unit)
        sigmas = [sigma * deviation for sigma, deviation in zip(tile.levels.sigmas, deviations, strict=True)]
        kinds = tile.levels.kinds
        if kinds is not None:
            kinds = [likely * deviation**_KINDS_POWER for likely, deviation in zip(kinds, deviations, strict=True)]
        averaged = tile._replace(x=tile.x - noise, levels=tile.levels._replace(sigmas=sigmas, kinds=kinds))
        first, last, count = self.kept.start, self.kept.stop, images_at_once(tile.x.shape[2:], self.pixels)
        runs = [slice(start, min(start + count, last)) for start in range(first, last, count)]
        found = [noise[run] + self.model(averaged.images(run)) for run in runs]
        return torch.cat([torch.zeros_like(noise[:first]), *found, torch.zeros_like(noise[last:])])


class _Planes(NamedTuple):
    """A run of planes, each in its own sigmas. Lists are finest first."""

    bands: list[Tensor]  # (P, C, 6, h, w)
    blobs: list[Tensor]  # (P, C, h, w), from `agreement.blobs`
    sigmas: list[Tensor]  # (P, C, h, w), in one unit for all planes


class _Sums(NamedTuple):
    """Over a plane and the neighbours so far, at one level."""

    coefficients: Tensor  # (P, C, 6, h, w), weighted
    signal: Tensor  # (P, 1, h, w): the multiple of the plane's signal in them
    own_noise: Tensor  # and of its noise
    other_variance: Tensor  # of the rest of their noise

    @classmethod
    def of(cls, band: Tensor) -> "_Sums":
        one = torch.ones_like(band[:, :1, 0])
        return cls(band, one, one, 0 * one)

    def plus(self, other: Tensor, variance: Tensor, match: agreement.Match) -> "_Sums":
        """With one more neighbour, whose noise has this `variance`, at its least-squares weight."""
        variance = variance[:, :1]
        weight = match.novelty * match.slope / (variance.clamp_min(1.0) + match.mismatch)
        return _Sums(
            torch.addcmul(self.coefficients, weight[:, :, None], other),
            self.signal + weight * match.slope,
            self.own_noise + weight * match.shared_noise,
            self.other_variance + weight.square() * variance * (1 - match.shared_noise.square()),
        )

    def mean(self) -> Tensor:
        return self.coefficients / self.signal[:, :, None]

    def deviation(self) -> Tensor:
        """Of the noise that is left in the mean."""
        return (self.own_noise.square() + self.other_variance).sqrt() / self.signal


def _average(x: Tensor, sigmas: Sequence[Tensor], unit: Tensor) -> tuple[Tensor, list[Tensor]]:
    """What averaging takes from each plane, and at each level the share of the noise's amplitude that it leaves."""
    coeffs, gains = TRANSFORM(x), noise_gains(x.shape[2:], x)
    scales = [sigma[:, :, None] * gain.view(-1, 1, 1) for sigma, gain in zip(sigmas, gains, strict=True)]
    bands = [band / scale for band, scale in zip(coeffs.bands, scales, strict=True)]
    planes = _Planes(bands, agreement.blobs(x, sigmas), [unit * sigma for sigma in sigmas])

    sums = list(map(_Sums.of, bands))
    for side in (-1, 1):
        for neighbour in _neighbours(planes, side):
            sums = [total.plus(*level) for total, level in zip(sums, neighbour, strict=True)]

    removed = [(band - total.mean()) * scale for band, total, scale in zip(bands, sums, scales, strict=True)]
    noise = TRANSFORM.inverse(coeffs.replace(low=torch.zeros_like(coeffs.low), bands=removed))
    return noise, [total.deviation() for total in sums]


def _neighbours(planes: _Planes, side: int) -> Iterator[Iterable[tuple[Tensor, Tensor, agreement.Match]]]:
    """Those before (-1) or after (1), nearest first: each level's bands, their noise's variance, and their match."""
    shared: list[Tensor] = []
    for offset in range(side, side * (REACH + 1), side):
        ratios = [(_shifted(sigma, offset) / sigma).clamp(*_SCALE_RANGE) for sigma in planes.sigmas]
        others = [_shifted(band, offset) * ratio[:, :, None] for band, ratio in zip(planes.bands, ratios, strict=True)]
        variances = [ratio.square() for ratio in ratios]

        shared.append(agreement.shared_noise(planes.bands[0], others[0], variances[0]))
        # A repeat of this plane, or of the neighbour before, brings nothing new.
        novelty = _exists(others[0], offset) * (1 - torch.maximum(shared[-1], _shifted(shared[0], offset - side)))
        events = agreement.events(planes.blobs, [_shifted(blob, offset) for blob in planes.blobs], ratios)
        matches = agreement.matches(planes.bands, others, variances, events, novelty, shared[-1])
        yield zip(others, variances, matches, strict=True)


def _shifted(planes: Tensor, offset: int) -> Tensor:
    """The plane that lies `offset` further on than each, or the nearest that there is."""
    return planes.index_select(0, (torch.arange(len(planes), device=planes.device) + offset).clamp(0, len(planes) - 1))


def _exists(planes: Tensor, offset: int) -> Tensor:
    positions = torch.arange(len(planes), device=planes.device).view(-1, 1, 1, 1) + offset
    return (positions >= 0) & (positions < len(planes))
