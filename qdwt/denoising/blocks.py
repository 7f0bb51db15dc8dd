"""What each 16×16 block of an image says about its noise: its spectrum, evenness, brightness and clipping."""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy.fft import dct
from torch import Tensor
from torch.nn import functional as F

from qdwt.denoising.colour import to_opponent
from qdwt.denoising.tensors import constant

BLOCK = 16
_RING_STARTS = (1, 2, 4, 6, 8, 12)  # of the DCT's frequencies; each ring is split into rows, diagonals and columns
_SECTORS = 3 * len(_RING_STARTS)
_FINE_SECTORS = slice(6, _SECTORS)  # the rings from a quarter of the highest frequency up
_FLAT_SIDE = 8  # a constant square of this side belongs to a frame, a bar, a mask or a clipped area
_FAINT = 1e-7  # the least energy that counts, for a block that spans 0 to 1
_DEPTH = 6.0  # amplitudes are followed down to exp(-_DEPTH) of the image's unit
_CLIPPED_GAP, _COUNTED_GAP = 0.55, 0.85  # above black, in amplitudes of the noise: the most and the least
FEATURES = 3 * _SECTORS + 21


class Blocks(NamedTuple):
    """Measurements (B, K, H / 16, W / 16) that each depend on one block alone, so that they can be taken in pieces."""

    spectrum: Tensor  # log amplitudes: each opponent colour's sectors
    shape: Tensor  # how uneven and how skewed the detail is
    mean: Tensor  # of red, green and blue
    low: Tensor  # the least value of each
    at_low: Tensor  # the share of pixels that have it
    gap: Tensor  # from it to the next value
    high: Tensor  # the greatest value of any
    at_high: Tensor
    flat: Tensor  # 1 if the block holds a constant square


class Summary(NamedTuple):
    """The blocks of whole images, in terms that no offset or change of units can alter."""

    features: Tensor  # (B, FEATURES, h, w)
    weight: Tensor  # (B, 1, h, w): next to nothing in and beside flat areas
    clipped: Tensor  # (B, 1, h, w): near 1 if some pixels are at the image's least or greatest value
    counted: Tensor  # (B, 1, 1, 1): 1 if the least value is a count of no photons, and so not clipped
    black: Tensor  # (B, 1, 1, 1): that least value
    unit: Tensor  # (B, 1, 1, 1): the typical amplitude of fine detail and noise


def measure_blocks(x: Tensor) -> Blocks:
    """x is grey or RGB, finite, and has sides that are multiples of 16. Grey counts as RGB with equal channels."""
    blocks = x.unflatten(3, (-1, BLOCK)).unflatten(2, (-1, BLOCK)).transpose(3, 4).flatten(4)  # (B, C, h, w, 256)
    low, high = blocks.amin(4, keepdim=True), blocks.amax(4, keepdim=True)
    span = (high - low).amax(1, keepdim=True).clamp_min(torch.finfo(x.dtype).tiny ** 0.75)
    scaled = (blocks - low) / span
    centre = scaled.mean(4, keepdim=True)
    detail = (scaled - centre).unflatten(4, (BLOCK, BLOCK))
    if x.shape[1] == 3:
        detail = to_opponent(detail.flatten(3)).view_as(detail) / math.sqrt(3)

    cosines = constant(_COSINES, x)
    energy = (cosines @ (detail @ cosines.T)).square().flatten(4) @ constant(_SECTOR_MEANS, x)
    spectrum = F.pad(energy, (0, 0, 0, 0, 0, 0, 0, 3 - x.shape[1])).add(_FAINT).log() / 2 + span.log()

    top = high.amax(1, keepdim=True)
    squares = _cells(scaled.unflatten(4, (BLOCK, BLOCK)), _FLAT_SIDE)
    flat = ((squares.amax(5) - squares.amin(5)).amax(1, keepdim=True) == 0).to(x.dtype).amax(4, keepdim=True)
    rgb = (-1, 3, -1, -1, -1)
    parts = Blocks(
        spectrum=spectrum,
        shape=_shape(detail[:, :1]),
        mean=(low + span * centre).expand(rgb),
        low=low.expand(rgb),
        at_low=(blocks == low).to(x.dtype).mean(4, keepdim=True).expand(rgb),
        gap=(span * torch.where(scaled > 0, scaled, 1).amin(4, keepdim=True)).expand(rgb),
        high=top,
        at_high=(blocks == top).to(x.dtype).mean((1, 4), keepdim=True),
        flat=flat,
    )
    return Blocks(*(part.movedim(4, 2).flatten(1, 2) for part in parts))


def summarise(blocks: Blocks, missing: Tensor) -> Summary:
    """`missing` (B, 1, h, w) is the share of each block's pixels that were filled in."""
    usable = 1 - F.max_pool2d(torch.maximum(blocks.flat, (missing > 0.75).to(missing.dtype)), 3, 1, 1)
    usable = torch.maximum(usable, 1 - usable.amax((2, 3), keepdim=True))  # all of them, if there is none
    weight = usable * (1.01 - missing).square() * (1.001 - blocks.flat)
    black = torch.where(usable > 0, blocks.low, math.inf).amin((1, 2, 3), keepdim=True)
    white = torch.where(usable > 0, blocks.high, -math.inf).amax((1, 2, 3), keepdim=True)

    spectrum = blocks.spectrum - (1 - missing).clamp_min(0.25).log() / 2  # filled pixels bring no noise
    fine = spectrum[:, _FINE_SECTORS].mean(1, keepdim=True)
    log_unit = _mean_over_blocks(fine, weight)
    resolution = torch.finfo(black.dtype).eps * torch.maximum(black.abs(), white.abs()).detach()
    unit = torch.maximum(log_unit.exp(), resolution / 16)  # a flat image has none

    at_black, at_white = blocks.at_low * (blocks.low == black), blocks.at_high * (blocks.high == white)
    clipping = torch.cat([at_black, at_white], dim=1)
    heights = torch.cat([blocks.mean - black, blocks.low.amin(1, keepdim=True) - black, white - blocks.high], dim=1)
    features = [
        (spectrum - log_unit).clamp(-_DEPTH, _DEPTH) / 2,
        blocks.shape,
        log_brightness(heights / unit) / 2 - 1,
        2 * (clipping + 1e-6).sqrt(),
        blocks.flat,
        usable,
        torch.ones_like(usable),
    ]
    repeated = (clipping.amax(1, keepdim=True) - 1 / BLOCK**2).clamp_min(0.0)  # some pixel has to be the darkest
    counted = _counted(blocks.gap, fine, at_black, torch.where(missing > 0, 1e-4, 1) * weight)  # filling closes gaps
    return Summary(torch.cat(features, dim=1), weight, (40 * repeated).tanh(), counted, black, unit)


def log_brightness(height: Tensor) -> Tensor:
    """Of a height above black, in the image's unit."""
    return (height.clamp(0.0, 1e4) + 0.5).log()


def _mean_over_blocks(values: Tensor, weight: Tensor) -> Tensor:
    return (weight * values).sum((2, 3), keepdim=True) / weight.sum((2, 3), keepdim=True).clamp_min(1e-12)


def _counted(gap: Tensor, log_amplitude: Tensor, at_black: Tensor, weight: Tensor) -> Tensor:
    """Clipped noise has values just above black, while counts have none until the first photon."""
    relative = torch.where(at_black > 0, gap, 0).amax(1, keepdim=True) / log_amplitude.exp()
    mean = _mean_over_blocks(relative.clamp_max(2.0), weight * at_black.amax(1, keepdim=True))
    return ((mean - _CLIPPED_GAP) / (_COUNTED_GAP - _CLIPPED_GAP)).clamp(0.0, 1.0)


def _shape(luma: Tensor) -> Tensor:
    """Noise is as strong in one part of a block as in another, at each of two scales, and detail seldom is."""
    measures = []
    for _ in range(2):
        cells = _cells(luma, 2)
        means = cells.mean(5, keepdim=True)
        residual = cells - means
        side = luma.shape[-1] // 2
        energy = residual.square().mean(5) + _FAINT
        total = energy.mean(4, keepdim=True)
        relative = energy / total
        local = _cells(relative.unflatten(4, (side, side)), 2).mean(5).log()
        skew = (residual * residual.square()).mean((4, 5))[..., None] / (total * total.sqrt())
        measures += [relative.log().mean(4, True), local.mean(4, True), local.amin(4, True) / 2, skew.tanh()]
        luma = means[..., 0].unflatten(4, (side, side))
    halves = _cells(luma, 2).mean(5).square().mean(4, keepdim=True)
    return torch.cat([*measures, ((halves + _FAINT) / total).log() / 4], dim=4)


def _cells(blocks: Tensor, side: int) -> Tensor:
    """(B, C, h, w, n, n) as (B, C, h, w, cells, pixels of a cell)."""
    return blocks.unflatten(5, (-1, side)).unflatten(4, (-1, side)).transpose(5, 6).flatten(6).flatten(4, 5)


def _sector_means() -> np.ndarray:
    down, across = np.indices((BLOCK, BLOCK)).reshape(2, -1)
    ring = np.searchsorted(_RING_STARTS, np.maximum(down, across), side="right") - 1
    direction = np.where(2 * down < across, 0, np.where(2 * across < down, 2, 1))
    member = (3 * ring + direction)[:, None] == np.arange(_SECTORS)
    return member / member.sum(0)


_COSINES = dct(np.eye(BLOCK), axis=0, norm="ortho")
_SECTOR_MEANS = _sector_means()
