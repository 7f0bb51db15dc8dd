"""Small operations on images (B, C, H, W) that need no word from the device, and that every exporter knows."""

from contextlib import AbstractContextManager, nullcontext

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F


def working_dtype(x: Tensor) -> torch.dtype:
    """Half precision has no FFT, and too few digits for the job."""
    return torch.float64 if x.dtype == torch.float64 else torch.float32


def full_precision(x: Tensor) -> AbstractContextManager:
    """Switch off autocast, if it is on for the device of x."""
    is_on = torch.amp.is_autocast_available(x.device.type) and torch.is_autocast_enabled(x.device.type)
    return torch.autocast(x.device.type, enabled=False) if is_on else nullcontext()


def keep_freed_memory() -> None:
    """Have glibc reuse the networks' activations, whose page faults otherwise take a fifth of the time.

    Once a block of nearly 32 MiB has been freed, it keeps up to twice that much (mallopt(3), M_MMAP_THRESHOLD).
    """
    np.empty(2**25 - 2**16, np.uint8)


def constant(values: np.ndarray, like: Tensor) -> Tensor:
    return torch.as_tensor(values, dtype=like.dtype, device="cpu").to(like.device, non_blocking=True)


def smooth(x: Tensor) -> Tensor:
    """The mean of each 3×3 neighbourhood."""
    return F.avg_pool2d(x, 3, 1, 1, count_include_pad=False)


def enlarge(x: Tensor, factor: int) -> Tensor:
    return F.interpolate(x, (factor * x.shape[2], factor * x.shape[3]), mode="bilinear")


def fill_missing(x: Tensor) -> Tensor:
    """x with each NaN or infinity replaced by the mean of the nearest finite pixels, or by 0 if there is none."""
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
