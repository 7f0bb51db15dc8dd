"""Checking images and noise levels, and bringing them to one shape."""

import numpy as np
import torch
from torch import Tensor

Sigma = float | list[float] | tuple[float, ...] | np.ndarray | Tensor


def as_batch(x: Tensor) -> Tensor:
    """A view of (H, W), (C, H, W) or (B, C, H, W) as (B, C, H, W)."""
    if not isinstance(x, Tensor):
        raise TypeError(f"x must be a torch.Tensor, not {type(x).__name__}; for an array, use torch.from_numpy(x)")
    if not x.is_floating_point():
        raise TypeError(f"x must be a real floating-point tensor, not {x.dtype}; for 8-bit pixels, pass x / 255")
    if not 2 <= x.ndim <= 4 or 0 in x.shape[-3:]:
        raise ValueError(f"x must be (H, W), (C, H, W) or (B, C, H, W) with C, H, W >= 1, not {tuple(x.shape)}")
    return x[(None,) * (4 - x.ndim)]


def working_dtype(x: Tensor) -> torch.dtype:
    """Half precision has no FFT, and too few digits for the job."""
    return torch.float64 if x.dtype == torch.float64 else torch.float32


def one_per_image(sigma: Sigma, batch: Tensor) -> Tensor:
    """`sigma` as a (B,) tensor on the batch's device."""
    try:
        values = sigma if isinstance(sigma, Tensor) else torch.tensor(np.asarray(sigma))
    except (TypeError, ValueError, RuntimeError) as error:
        raise TypeError(f"sigma must be a number, one number per image, or None, not {sigma!r}") from error
    if values.is_complex() or values.dtype == torch.bool:
        raise TypeError(f"sigma must be a real number, not {values.dtype}")
    if values.numel() != 1 and not (values.numel() == len(batch) and values.shape[0] == len(batch)):
        raise ValueError(f"sigma must be one number, or one per image ({len(batch)}), not shape {tuple(values.shape)}")
    values = values.to(working_dtype(batch)).flatten()
    wrong = ~(values.isfinite() & (values >= 0))
    if wrong.any():
        raise ValueError(f"sigma must be finite and at least 0, not {values[wrong][0].item():g}")
    return values.to(batch.device).expand(len(batch))
