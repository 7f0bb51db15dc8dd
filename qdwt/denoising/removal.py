"""The steps of denoising a batch of real images: find out about each whole image, and then clean it tile by tile."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple

import torch
from torch import Tensor

from qdwt._torch.precision import full_precision
from qdwt.denoising.estimate.noise_model import NoiseModel
from qdwt.denoising.memory import images_at_once, within_memory
from qdwt.denoising.model import Given, Model
from qdwt.denoising.neighbours import REACH, WithNeighbours
from qdwt.denoising.strength import Strength
from qdwt.denoising.tiling.tiles import Finder, Tile, subtract_noise

_FEWEST_PLANES = 4  # of a stack that are cleaned at a time, since their neighbours have to be examined too
_FULL = Strength(1.0, 1.0)


def remove_noise(
    model: Model, x: Tensor, given: Given, strength: Strength = _FULL, separate: Sequence[bool] = ()
) -> Tensor:
    """Denoise real images (B, C, H, W). Three channels are RGB, except in the images that are marked `separate`."""
    if len(set(separate)) > 1:
        parts, start = [], 0
        for is_separate, run in groupby(separate):
            images = slice(start, start := start + len(list(run)))
            parts.append(remove_noise(model, x[images], _of_images(given, images, x.shape[1]), strength, [is_separate]))
        return torch.cat(parts)
    if not _is_apart(x, any(separate)):
        return within_memory(lambda pixels: _Job(model, strength, pixels).images(x, given), x)
    if isinstance(given, NoiseModel) and len(given.curves) > 1:
        return torch.cat([remove_noise(model, *channel, strength) for channel in _channels(x, given)], dim=1)
    if isinstance(given, Tensor):
        given = given[:, None].expand(-1, x.shape[1], -1, -1, -1).flatten(0, 1)
    return remove_noise(model, x.flatten(0, 1)[:, None], given, strength).view(x.shape)


def remove_noise_across(
    model: Model, x: Tensor, given: Given, strength: Strength, separate: Sequence[bool], kept: range
) -> Tensor:
    """Likewise for the planes of one stack, each with the help of its neighbours. Only those `kept` are returned."""
    if not _is_apart(x, any(separate)):
        return within_memory(lambda pixels: _Job(model, strength, pixels).planes(x, given, kept), x)
    return torch.cat([remove_noise_across(model, *channel, strength, (), kept) for channel in _channels(x, given)], 1)


class _Job(NamedTuple):
    """Cleans grey or RGB images, with about so many `pixels` at a time."""

    model: Model
    strength: Strength
    pixels: int

    def images(self, x: Tensor, given: Given) -> Tensor:
        result, count = x.clone(), images_at_once(x.shape[2:], self.pixels)
        for start in range(0, len(x), count):
            chunk = slice(start, start + count)
            self._clean(result[chunk], x[chunk], _of_images(given, chunk, x.shape[1]))
        return result

    def planes(self, x: Tensor, given: Given, kept: range) -> Tensor:
        result = x[kept.start : kept.stop].clone()
        count = max(images_at_once(x.shape[2:], self.pixels) - 2 * REACH * (not x.is_cpu), _FEWEST_PLANES)
        for start in range(0, len(kept), count):
            run = kept[start : start + count]
            read = slice(max(run.start - REACH, 0), run.stop + REACH)
            inner = slice(run.start - read.start, run.stop - read.start)
            self._clean(result[start : start + count], x[read], _of_images(given, read, x.shape[1]), inner)
        return result

    def _clean(self, result: Tensor, x: Tensor, given: Given, planes: slice | None = None) -> None:
        """Denoise a copy of x in place; or, if x is a run of a stack, a copy of these `planes` of it."""
        finder: Finder = self.model
        if x.shape[1] == 3 and self.strength.colour_factor != 1:
            finder = partial(_with_colour_factor, finder, self.strength.colour_factor)
        if planes is not None:
            finder = WithNeighbours(finder, planes, self.strength.factor, self.pixels)
        pixels = self.pixels if x.is_cpu else self.pixels // len(x)  # of each image
        with full_precision(x):
            findings = self.model.examine(x, given, self.strength.factor, pixels)
            subtract_noise(result, finder, x, findings, self.strength, planes or slice(None), pixels)


def _with_colour_factor(finder: Finder, factor: float, tile: Tile) -> Tensor:
    return finder(tile._replace(levels=tile.levels.with_colour_scaled(factor)))


def _is_apart(x: Tensor, separate: bool) -> bool:
    return x.shape[1] != 1 and (separate or x.shape[1] != 3)


def _channels(x: Tensor, given: Given) -> list[tuple[Tensor, Given]]:
    chosen = [slice(index, index + 1) for index in range(x.shape[1])]
    return [(x[:, one], given.of_channels(one) if isinstance(given, NoiseModel) else given) for one in chosen]


def _of_images(given: Given, images: slice, channels: int) -> Given:
    """A noise model of several channels for grey images has a curve for each: they are the bands of a stack."""
    if isinstance(given, NoiseModel):
        return given.of_channels(images) if channels == 1 and len(given.curves) > 1 else given
    return None if given is None else given[images]
