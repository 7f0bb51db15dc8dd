"""Taking the noise from images tile by tile, so that memory stays bounded."""

import math
from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import torch
from torch import Tensor

from qdwt._torch.dtypes import working
from qdwt.denoising.colour import from_opponent, to_opponent
from qdwt.denoising.estimate.outliers import NO_OUTLIERS, Outliers
from qdwt.denoising.estimate.tones import Tones
from qdwt.denoising.strength import Strength
from qdwt.denoising.tensors import fill_missing
from qdwt.denoising.tiling.borders import make_periodic, mirror_with_slope
from qdwt.denoising.tiling.levels import Levels, ModelledNoise, Noise, raised_at_borders
from qdwt.denoising.tiling.spans import BORDER, GRID, Span, split

_LARGEST = 4608**2  # pixels of a tile; the filters of a larger one would not stay in the cache of plans


class Tile(NamedTuple):
    """What a model is given. It returns the noise in `x`."""

    x: Tensor  # (B, 1 or 3, H, W): periodic, in opponent colours and the noise's unit, with sides a multiple of 32
    levels: Levels
    outside: Tensor  # (1, 1, H, W): 1 where the pixels are a mirror image
    unit: Tensor  # (B, 1, 1, 1): what the pixels were divided by
    toned: Tensor | None = None  # (B, 1, 1, 1): the colour images whose colour was set aside, leaving zeros
    closing: Tensor | None = None  # (B, 1, H, W): what making it periodic took from the brightness, if that matters

    def images(self, chosen: slice) -> "Tile":
        def of(part: Any) -> Any:
            return (
                [level[chosen] for level in part] if isinstance(part, list) else part if part is None else part[chosen]
            )

        levels = Levels(*map(of, self.levels))
        return Tile(of(self.x), levels, self.outside, of(self.unit), of(self.toned), of(self.closing))

    def with_sigmas_raised_at_borders(self) -> "Tile":
        sigmas = raised_at_borders(self.levels.sigmas, self.x, self.outside)
        return self._replace(levels=self.levels._replace(sigmas=sigmas))


class Findings(NamedTuple):
    """What is known of whole images before they are cut into tiles."""

    noise: Noise
    tones: Tones | None = None
    outliers: Outliers = NO_OUTLIERS
    may_be_noisy: Tensor | None = None  # broadcasts to the images; False where they are left as they are


Finder = Callable[[Tile], Tensor]  # of the noise in a tile


def subtract_noise(
    result: Tensor, model: Finder, x: Tensor, findings: Findings, strength: Strength, kept: slice, pixels: int
) -> None:
    """Take the noise in x (B, 1 or 3, H, W) from `result`, a copy of x[kept], in tiles of about so many `pixels`."""
    height, width = x.shape[2:]
    longest = _longest_side(x, pixels)
    toned = None if findings.tones is None else findings.tones.toned[kept]
    for rows, columns in product(split(height, longest), split(width, longest)):
        found = strength.share_of(find_noise(model, x, findings, rows, columns)[kept], toned)
        blend = rows.blend(height, found)[:, None] * columns.blend(width, found)
        written = ..., rows.written, columns.written
        if findings.may_be_noisy is not None:
            blend = blend * findings.may_be_noisy[kept].expand(-1, -1, height, width)[written]
        result[written].sub_(found * blend)


def _longest_side(x: Tensor, pixels: int) -> int:
    """A CPU's tiles fit a square. On a GPU each tile costs thousands of launches, so a narrow image gets long ones."""
    pixels = min(pixels, _LARGEST)
    side = max(math.isqrt(pixels), GRID)
    return side if x.is_cpu else max(side, pixels // (min(x.shape[2:]) + 2 * BORDER))


def find_noise(model: Finder, x: Tensor, findings: Findings, rows: Span, columns: Span) -> Tensor:
    """The noise in the part of x that one tile writes."""
    outliers, window = findings.outliers, (rows.read, columns.read)
    pixels = fill_missing(x[..., rows.read, columns.read].to(working(x.dtype)))
    repaired = outliers.repair(pixels, *window)
    compressed = outliers.compress(repaired, *window)
    found = _noise_in_window(model, compressed, findings.noise, findings.tones, rows, columns)
    written = ..., rows.written_of_read, columns.written_of_read
    found = outliers.expand(found, compressed[written], rows.written, columns.written)
    return found if repaired is pixels else found + (pixels[written] - repaired[written])


def _noise_in_window(
    model: Finder, pixels: Tensor, noise: Noise, tones: Tones | None, rows: Span, columns: Span
) -> Tensor:
    pixels = mirror_with_slope(mirror_with_slope(pixels, rows.added, 2), columns.added, 3)
    levels = noise.levels(pixels, rows, columns)
    outside = torch.maximum(rows.outside(pixels)[:, None], columns.outside(pixels))[None, None]
    unit = _usable_unit(noise.unit, pixels)
    centred = pixels - pixels[..., :1, :1].detach()  # a flat image becomes exactly 0
    opponent = to_opponent(centred / unit)
    tile = Tile(make_periodic(opponent), levels, outside, unit)
    if isinstance(noise, ModelledNoise):  # its slope depends on the tile's far edges, which a model's result must not
        tile = tile._replace(closing=opponent[:, :1] - tile.x[:, :1])
    if tones is not None:
        tile = _without_tones(tile, tones.toned)

    kept = ..., rows.kept, columns.kept
    found = noise.unit * model(tile)[kept]
    if levels.share is not None:
        found = found * levels.share[kept]
    if tones is not None:
        colour = tones.colour_noise(pixels[kept].mean(1, keepdim=True), found[:, :1] / math.sqrt(3))
        found = torch.cat([found[:, :1], torch.where(tones.toned, colour, found[:, 1:])], dim=1)
    return from_opponent(found)


def _usable_unit(unit: Tensor, x: Tensor) -> Tensor:
    """Noise below the resolution of x changes nothing, but dividing by its level could overflow."""
    limits = torch.finfo(x.dtype)
    floor = (limits.eps * x.detach().abs().amax((1, 2, 3), keepdim=True)).clamp_min(limits.tiny**0.75)
    return torch.maximum(unit, floor)


def _without_tones(tile: Tile, toned: Tensor) -> Tile:
    is_colour = torch.arange(3, device=toned.device).view(3, 1, 1) > 0
    return tile._replace(x=torch.where(toned & is_colour, 0, tile.x), toned=toned)
