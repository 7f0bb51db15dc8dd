"""Precisions, and complex bands as pairs of real ones: band d has the parts 2d (real) and 2d + 1 (imaginary)."""

import torch
from torch import Tensor

COMPLEX = {torch.float32: torch.complex64, torch.float64: torch.complex128}
REAL = {torch.complex32: torch.float32, torch.complex64: torch.float32, torch.complex128: torch.float64}


def working(dtype: torch.dtype) -> torch.dtype:
    """At least float32: half precision has neither a general FFT nor a usable complex type."""
    return torch.float64 if dtype == torch.float64 else torch.float32


def pair(bands: Tensor) -> Tensor:
    """Real bands (..., 2D, h, w) as complex ones (..., D, h, w)."""
    return torch.complex(bands[..., ::2, :, :], bands[..., 1::2, :, :])


def unpair(bands: Tensor) -> Tensor:
    """The reverse of `pair`. Real bands stay as they are."""
    if not bands.is_complex():
        return bands
    *leading, directions, height, width = bands.shape
    return torch.stack([bands.real, bands.imag], -3).reshape(*leading, 2 * directions, height, width)
