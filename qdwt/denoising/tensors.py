"""Small operations on images (B, C, H, W) that need no word from the device, and that every exporter knows."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from qdwt._torch.private import has_plain_memory
from qdwt._torch.tracing import is_recording

_STRIP_PIXELS = 2**20


def can_be_read(tensor: Tensor) -> bool:
    """Whether Python can look at the values without waiting for a device or upsetting a tracer."""
    return not is_recording() and tensor.is_cpu and type(tensor) in (Tensor, nn.Parameter) and has_plain_memory(tensor)


def strips(size: Sequence[int], multiple: int) -> list[slice]:
    """The rows of an image of this size, in runs of about a million pixels and of a `multiple` of rows."""
    height, width = size
    rows = max(_STRIP_PIXELS // (multiple * width), 1) * multiple
    return [slice(start, min(start + rows, height)) for start in range(0, height, rows)]


def constant(values: np.ndarray, like: Tensor) -> Tensor:
    return torch.as_tensor(values, dtype=like.dtype, device="cpu").to(like.device, non_blocking=True)


def smooth(x: Tensor) -> Tensor:
    """The mean of each 3×3 neighbourhood, or of as much of it as lies within the image."""
    if not can_be_read(x):  # one operator, for graphs and GPUs
        return F.avg_pool2d(x, 3, 1, 1, count_include_pad=False)
    return sum_of_nine(F.pad(x, (1, 1, 1, 1))) / sum_of_nine(F.pad(torch.ones_like(x[:1, :1]), (1, 1, 1, 1)))


def sum_of_nine(x: Tensor) -> Tensor:
    """Over each whole 3×3 neighbourhood. Sums of slices take a fraction of the time of `avg_pool2d` on the CPU."""
    x = x[:, :, :-2] + x[:, :, 1:-1] + x[:, :, 2:]
    return x[..., :-2] + x[..., 1:-1] + x[..., 2:]


def halve(x: Tensor) -> Tensor:
    """The mean of each 2×2 square of images with even sides."""
    if not can_be_read(x):
        return F.avg_pool2d(x, 2)
    x = x[:, :, 0::2] + x[:, :, 1::2]
    return (x[..., 0::2] + x[..., 1::2]) / 4


def enlarge(x: Tensor, factor: int) -> Tensor:
    return F.interpolate(x, (factor * x.shape[2], factor * x.shape[3]), mode="bilinear")


def fill_missing(x: Tensor) -> Tensor:
    """x with each NaN or infinity replaced by the mean of the nearest finite pixels, or by 0 if there is none."""
    if can_be_read(x) and x.sum().isfinite():
        return x
    known = x.isfinite()
    x = torch.where(known, x, 0)
    return torch.where(known, x, _coarser_guess(x, known.to(x.dtype)))


def _coarser_guess(sums: Tensor, weights: Tensor) -> Tensor:
    height, width = sums.shape[2:]
    if height == width == 1:
        return torch.zeros_like(sums)
    if height % 2 or width % 2:
        sums, weights = (F.pad(part, (0, width % 2, 0, height % 2)) for part in (sums, weights))
    sums, weights = F.avg_pool2d(sums, 2), F.avg_pool2d(weights, 2)
    means = torch.where(weights > 0, sums / weights.clamp_min(1e-12), _coarser_guess(sums, weights))
    return enlarge(means, 2)[..., :height, :width]
