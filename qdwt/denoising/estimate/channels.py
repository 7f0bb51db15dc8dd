"""Telling the colours of a photograph from three unrelated channels, such as the stains of a specimen.

Within a small window of a photograph, the colours lie near a line: what one channel shows, another shows too, with
either sign. So an image's channels are separate if one of them has clear detail that neither of the others follows.
An image that has no clear detail counts as a photograph.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt._torch.dtypes import working
from qdwt._torch.precision import full_precision
from qdwt.denoising.memory import images_at_once, within_memory
from qdwt.denoising.tensors import has_values

_SCALES = (1, 2, 4)  # pixels are first averaged over squares of these sides
_WINDOW = 16  # such means
_MOST_WINDOWS = 4096  # at each scale; larger images are sampled more thinly
_CALM = 0.25  # the share of the windows that is taken to hold noise alone
_CLEAR = 2.5  # detail counts from this multiple of the noise's energy, and in full from twice that
_RELATED = 0.45  # the mean correlation below which a channel is on its own
_DOUBT = 1.0  # windows of perfect correlation that are added to each channel's


def are_separate(x: Tensor, *, together: bool = False) -> list[bool]:
    """For each of the real images (B, C, H, W), whether `denoise` treats its channels apart unless it is told.

    The planes of each stack in (B, planes, C, H, W) get one answer, and with `together` all images do. This waits for
    the device; where that cannot be, three channels are RGB.
    """
    if x.shape[-3] != 3 or len(x) == 0 or not has_values(x):
        return [x.shape[-3] != 3] * len(x)
    images = x.flatten(0, -4)

    def measure(pixels: int) -> Tensor:
        return torch.cat([evidence(part) for part in images.split(images_at_once(x.shape[-2:], pixels))])

    found = within_memory(measure, images)
    return decide(found.view(1 if together else len(x), -1, 2, 3).sum(1)).expand(len(x)).tolist()


def decide(found: Tensor) -> Tensor:
    """Whether the channels are separate, from the `evidence` of one image or the sum of several."""
    windows, correlation = found.unbind(-2)
    return ((correlation + _DOUBT) / (windows + _DOUBT)).amin(-1) < _RELATED


def evidence(x: Tensor) -> Tensor:
    """(B, 2, 3): how many windows of each channel have clear detail, and the sum of their correlations."""
    found = x.new_zeros(len(x), 2, 3, dtype=working(x.dtype))
    with torch.no_grad(), full_precision(x):
        for scale in _SCALES:
            if min(x.shape[2:]) >= scale * _WINDOW:
                found += _evidence_in(_windows(x, scale))
    return found


def _windows(x: Tensor, scale: int) -> Tensor:
    """(B, 3, N, 16, 16), within ±1. One that has a missing pixel is flat."""
    side = scale * _WINDOW
    step = max(side, math.isqrt(x.shape[2] * x.shape[3] * scale // _MOST_WINDOWS))
    windows = x.unfold(2, side, step).unfold(3, side, step).to(working(x.dtype)).flatten(2, 3)
    if scale > 1:
        windows = F.avg_pool2d(windows.flatten(1, 2), scale).unflatten(1, (3, -1))
    windows = windows - windows[..., :1, :1]
    sizes = windows.abs().amax((3, 4), keepdim=True)
    known = sizes.isfinite().all(1, keepdim=True)
    largest = torch.where(known, sizes, 0).amax(2, keepdim=True).clamp_min(torch.finfo(sizes.dtype).tiny)
    return torch.where(known, windows / largest, 0)


def _evidence_in(windows: Tensor) -> Tensor:
    upper, lower = windows[..., 0::2, :], windows[..., 1::2, :]
    means, steps = upper + lower, upper - lower
    means = means[..., 0::2] + means[..., 1::2]
    finest = (steps[..., 0::2] - steps[..., 1::2]).square().mean((3, 4))
    detail = torch.cat([means.diff(dim=3).flatten(3), means.diff(dim=4).flatten(3)], dim=3)
    energy = detail.square().mean(3)  # twice `finest`, for white noise and for a hot pixel

    least = torch.finfo(energy.dtype).tiny ** 0.5
    slope = _calm(energy / finest.clamp_min(least), energy > 0).clamp_min(2.0)  # more, if the noise is smooth
    noise = torch.maximum(slope * finest, _calm(energy, energy > 0)).clamp_min(least)
    weight = (energy / (_CLEAR * noise) - 1).clamp(0.0, 1.0)

    lengths = energy.sqrt()
    with_next = (detail * detail.roll(-1, 1)).mean(3).abs() / (lengths * lengths.roll(-1, 1)).clamp_min(least)
    correlation = torch.maximum(with_next, with_next.roll(1, 1))
    return torch.stack([weight.sum(2), (weight * correlation).sum(2)], dim=1)


def _calm(values: Tensor, counted: Tensor) -> Tensor:
    """The lower quartile of those of each channel's values that are counted."""
    rank = (_CALM * counted.sum(2, keepdim=True)).long()
    return torch.where(counted, values, torch.finfo(values.dtype).max ** 0.5).sort(2).values.gather(2, rank)
