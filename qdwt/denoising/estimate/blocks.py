"""What each 16×16 block of an image says about its noise: its spectrum, evenness, brightness and clipping.

The estimator's weights were trained on these values, so no constant here can change without them.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy.fft import dct
from torch import Tensor
from torch.nn import functional as F

from qdwt._torch.precision import exact_matmul
from qdwt.denoising.colour import to_opponent
from qdwt.denoising.tensors import constant

BLOCK = 16
_RING_STARTS = (1, 2, 4, 6, 8, 12)  # of the DCT's frequencies; each ring is split into rows, diagonals and columns
SECTORS = 3 * len(_RING_STARTS)
FINE_SECTORS = slice(6, SECTORS)  # the rings from a quarter of the highest frequency up
JPEG_BLOCK = 8

_FLAT_SIDE = 8  # a constant square of this side belongs to a frame, a bar, a mask or a clipped area
_LEAST_ENERGY, _LEAST_DIFFERENCE = 1e-7, 1e-3  # that count, in a block that spans 0 to 1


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
    balance: Tensor  # where the mean of its brightness lies between the extremes, as log odds
    steps: Tensor  # how the steps between rows, and then between columns, are shared among the phases of JPEG's grid


def measure_blocks(x: Tensor) -> Blocks:
    """x is grey or RGB, finite, and has sides that are multiples of 16. Grey counts as RGB with equal channels."""
    batch, channels, height, width = x.shape
    pixels = _cells(x, BLOCK).transpose(1, 2).flatten(0, 1)  # (N, C, 256), for the N blocks of all the images
    low, high = pixels.amin(2), pixels.amax(2)
    span = (high - low).amax(1, keepdim=True).clamp_min(torch.finfo(x.dtype).tiny ** 0.75)
    scaled = (pixels - low[..., None]) / span[..., None]
    centre = scaled.mean(2)
    detail = _as_squares(scaled - centre[..., None])
    if channels == 3:
        detail = to_opponent(detail) / math.sqrt(3)
    luma, top = detail[:, 0], high.amax(1, keepdim=True)

    measured = Blocks(
        spectrum=_log_spectrum(detail) + span.log(),
        shape=_shape(luma),
        mean=(low + span * centre).expand(-1, 3),
        low=low.expand(-1, 3),
        at_low=(pixels == low[..., None]).to(x.dtype).mean(2).expand(-1, 3),
        gap=(span * torch.where(scaled > 0, scaled, 1).amin(2)).expand(-1, 3),
        high=top,
        at_high=(pixels == top[..., None]).to(x.dtype).mean((1, 2))[:, None],
        flat=_has_flat_square(_as_squares(scaled)),
        balance=_balance(luma),
        steps=torch.cat([_steps(luma), _steps(luma.mT)], dim=1),
    )
    return Blocks(*(part.reshape(batch, height // BLOCK, width // BLOCK, -1).movedim(3, 1) for part in measured))


# Each of the following takes N blocks, (N, C, 16, 16) or of brightness alone (N, 16, 16), and returns (N, K).


def _log_spectrum(detail: Tensor) -> Tensor:
    cosines = constant(_COSINES, detail)
    spectrum = exact_matmul(cosines, exact_matmul(detail, cosines.T))
    energy = exact_matmul(spectrum.square().flatten(2), constant(_SECTOR_MEANS, detail))
    return (F.pad(energy, (0, 0, 0, 3 - detail.shape[1])).flatten(1) + _LEAST_ENERGY).log() / 2


def _has_flat_square(blocks: Tensor) -> Tensor:
    squares = _cells(blocks, _FLAT_SIDE)
    return ((squares.amax(3) - squares.amin(3)).amax(1) == 0).to(blocks.dtype).amax(1, keepdim=True)


def _shape(luma: Tensor) -> Tensor:
    """Noise is as strong in one part of a block as in another, at each of two scales, and detail seldom is."""
    measures = []
    for _ in range(2):
        cells = _cells(luma, 2)
        means = cells.mean(2)
        residual = cells - means[..., None]
        energy = residual.square().mean(2) + _LEAST_ENERGY
        total = energy.mean(1)
        relative = energy / total[:, None]
        local = _cells(_as_squares(relative), 2).mean(2).log()
        skewness = (residual * residual.square()).mean((1, 2)) / (total * total.sqrt())
        measures += [relative.log().mean(1), local.mean(1), local.amin(1) / 2, skewness.tanh()]
        luma = _as_squares(means)
    coarse = _cells(luma, 2).mean(2).square().mean(1) + _LEAST_ENERGY
    return torch.stack([*measures, (coarse / total).log() / 4], dim=1)


def _balance(luma: Tensor) -> Tensor:
    """Near 0 for Gaussian noise, and positive for speckle, sparse counts and stars."""
    above, below = luma.amax((1, 2)) + _LEAST_DIFFERENCE, _LEAST_DIFFERENCE - luma.amin((1, 2))
    return (above / below).log()[:, None] / 2


def _steps(luma: Tensor) -> Tensor:
    """The mean step from each of eight rows to the next, relative to the mean of all eight."""
    first = (BLOCK - JPEG_BLOCK) // 2
    steps = luma[:, first - 1 : first + JPEG_BLOCK].diff(dim=1).abs().mean(2) + _LEAST_DIFFERENCE
    return steps / steps.mean(1, keepdim=True)


def _cells(x: Tensor, side: int) -> Tensor:
    """(..., H, W) as (..., squares of this side, pixels of a square)."""
    return x.unflatten(-1, (-1, side)).unflatten(-3, (-1, side)).transpose(-3, -2).flatten(-2).flatten(-3, -2)


def _as_squares(x: Tensor) -> Tensor:
    return x.unflatten(-1, (math.isqrt(x.shape[-1]), -1))


def _sector_means() -> np.ndarray:
    down, across = np.indices((BLOCK, BLOCK)).reshape(2, -1)
    ring = np.searchsorted(_RING_STARTS, np.maximum(down, across), side="right") - 1
    direction = np.where(2 * down < across, 0, np.where(2 * across < down, 2, 1))
    member = (3 * ring + direction)[:, None] == np.arange(SECTORS)
    return member / member.sum(0)


_COSINES = dct(np.eye(BLOCK), axis=0, norm="ortho")
_SECTOR_MEANS = _sector_means()
