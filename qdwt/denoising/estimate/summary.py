"""The blocks of whole images as the estimator reads them: in terms that no offset or change of units can alter.

Its weights were trained on these values, so no constant here can change without them.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt.denoising.estimate.blocks import BLOCK, FINE_SECTORS, JPEG_BLOCK, SECTORS, Blocks

#: The estimator's inputs in order, each with its channels. They are scaled to lie within about ±3.
FEATURES = {
    "spectrum": 3 * SECTORS,
    "shape": 9,
    "heights": 5,  # above black of the three means and of the least value, and below white of the greatest
    "clipping": 4,  # the share of each colour's pixels at black, and of all pixels at white
    "flat": 1,
    "usable": 1,
    "one": 1,  # stands in for a bias
    "balance": 1,
    "counted": 1,
    "blockiness": 2,
}

_MOST_MISSING = 0.75  # of the pixels of a usable block
_WEIGHT_IF_MISSING, _WEIGHT_IF_FLAT = 0.01**2, 0.001  # of a block, so that an image of no others still has a mean
_DEPTH = 6.0  # amplitudes are followed down to exp(-_DEPTH) of the image's unit
_LEAST_UNIT = 1 / 16  # of the spacing of floats at the image's values; a flat image has no other
_BRIGHTNESS_FLOOR, _BRIGHTEST = 0.5, 1e4  # in the image's unit
_LEAST_SHARE = 1e-6  # keeps the gradient of a square root finite
_CLIPPED_SHARE = 1 / 40  # of a block's pixels, from which it counts as clipped
_CLIPPED_GAP, _COUNTED_GAP, _WIDEST_GAP = 0.55, 0.85, 2.0  # above black, in amplitudes of the noise
_GRID_SHARPNESS = 20  # of the soft choice among the phases of JPEG's grid


class Summary(NamedTuple):
    features: Tensor  # (B, K, h, w), as `FEATURES` lists them
    weight: Tensor  # (B, 1, h, w): next to nothing in and beside flat areas
    clipped: Tensor  # (B, 1, h, w): near 1 if some pixels were clipped, and so the noise may have a mean
    black: Tensor  # (B, 1, 1, 1): the image's least value
    unit: Tensor  # (B, 1, 1, 1): the typical amplitude of fine detail and noise
    mean: Tensor  # (B, 3, h, w): of red, green and blue

    def amplitude(self, sectors: slice) -> Tensor:
        """(B, 3, h, w): the root mean square of each opponent colour in these sectors of the spectrum, in `unit`."""
        spectrum = self.features[:, : 3 * SECTORS].unflatten(1, (3, SECTORS))
        return (4 * spectrum[:, :, sectors]).exp().mean(2).sqrt()


def summarise(blocks: Blocks, missing: Tensor) -> Summary:
    """`missing` (B, 1, h, w) is the share of each block's pixels that were filled in."""
    usable = 1 - F.max_pool2d(torch.maximum(blocks.flat, (missing > _MOST_MISSING).to(missing.dtype)), 3, 1, 1)
    usable = torch.maximum(usable, 1 - usable.amax((2, 3), keepdim=True))  # all of them, if there is none
    weight = usable * (1 + _WEIGHT_IF_MISSING**0.5 - missing).square() * (1 + _WEIGHT_IF_FLAT - blocks.flat)
    black = torch.where(usable > 0, blocks.low, math.inf).amin((1, 2, 3), keepdim=True)
    white = torch.where(usable > 0, blocks.high, -math.inf).amax((1, 2, 3), keepdim=True)

    spectrum = blocks.spectrum - (1 - missing).clamp_min(1 - _MOST_MISSING).log() / 2  # filled pixels bring no noise
    fine = spectrum[:, FINE_SECTORS].mean(1, keepdim=True)
    log_unit = _mean_over_blocks(fine, weight)
    spacing = torch.finfo(black.dtype).eps * torch.maximum(black.abs(), white.abs()).detach()
    unit = torch.maximum(log_unit.exp(), _LEAST_UNIT * spacing)

    at_black, at_white = blocks.at_low * (blocks.low == black), blocks.at_high * (blocks.high == white)
    clipping = torch.cat([at_black, at_white], dim=1)
    heights = torch.cat([blocks.mean - black, blocks.low.amin(1, keepdim=True) - black, white - blocks.high], dim=1)
    unfilled = torch.where(missing > 0, _WEIGHT_IF_MISSING, 1)  # filling closes gaps
    counted = _counted(blocks.gap, fine, at_black, unfilled * weight)
    features = {
        "spectrum": (spectrum - log_unit).clamp(-_DEPTH, _DEPTH) / 2,
        "shape": blocks.shape,
        "heights": log_brightness(heights / unit) / 2 - 1,
        "clipping": 2 * (clipping + _LEAST_SHARE).sqrt(),
        "flat": blocks.flat,
        "usable": usable,
        "one": torch.ones_like(usable),
        "balance": blocks.balance,
        "counted": counted.expand_as(usable),
        "blockiness": _blockiness(blocks.steps),
    }
    repeated = (clipping.amax(1, keepdim=True) - 1 / BLOCK**2).clamp_min(0.0)  # some pixel has to be the darkest
    clipped = (repeated / _CLIPPED_SHARE).tanh() * (1 - counted)
    return Summary(torch.cat([features[name] for name in FEATURES], dim=1), weight, clipped, black, unit, blocks.mean)


def log_brightness(height: Tensor) -> Tensor:
    """Of a height above black, in the image's unit."""
    return (height.clamp(0.0, _BRIGHTEST) + _BRIGHTNESS_FLOOR).log()


def _mean_over_blocks(values: Tensor, weight: Tensor) -> Tensor:
    return (weight * values).sum((2, 3), keepdim=True) / weight.sum((2, 3), keepdim=True).clamp_min(1e-12)


def _counted(gap: Tensor, log_amplitude: Tensor, at_black: Tensor, weight: Tensor) -> Tensor:
    """1 if black is a count of no photons. Clipped noise has values just above black, and counts have a gap there."""
    relative = torch.where(at_black > 0, gap, 0).amax(1, keepdim=True) / log_amplitude.exp()
    mean = _mean_over_blocks(relative.clamp_max(_WIDEST_GAP), weight * at_black.amax(1, keepdim=True))
    return ((mean - _CLIPPED_GAP) / (_COUNTED_GAP - _CLIPPED_GAP)).clamp(0.0, 1.0)


def _blockiness(steps: Tensor) -> Tensor:
    """How far the steps on the likeliest grid of 8×8 blocks exceed the others: in the image, and in each block."""
    steps = steps.unflatten(1, (2, JPEG_BLOCK))
    overall = steps.mean((3, 4), keepdim=True)
    in_block = (steps * (_GRID_SHARPNESS * overall).softmax(2)).sum(2).mean(1, keepdim=True)
    in_image = overall.amax(2).amin(1, keepdim=True)  # one straight edge makes a step on one axis alone
    return torch.cat([3 * in_image.log().expand_as(in_block), in_block.log()], dim=1)
