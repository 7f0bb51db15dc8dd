"""Precisions, and complex bands as pairs of real ones: band d has the parts 2d (real) and 2d + 1 (imaginary)."""

import torch
from torch import Tensor

from qdwt._torch.private import for_any_size, version

COMPLEX = {torch.float32: torch.complex64, torch.float64: torch.complex128}
REAL = {torch.complex32: torch.float32, torch.complex64: torch.float32, torch.complex128: torch.float64}
_SOURCE = "_qdwt_real_bands"


def working(dtype: torch.dtype) -> torch.dtype:
    """At least float32: half precision has neither a general FFT nor a usable complex type."""
    return torch.float64 if dtype == torch.float64 else torch.float32


def widened(x: Tensor) -> Tensor:
    """`x`, real or complex, in at least single precision."""
    return x.to(COMPLEX[REAL[x.dtype]] if x.is_complex() else working(x.dtype))


def pair(bands: Tensor) -> Tensor:
    """Real bands (..., 2D, h, w) as complex ones (..., D, h, w)."""
    with for_any_size(bands.shape):
        paired = torch.complex(bands[..., ::2, :, :], bands[..., 1::2, :, :])
    if torch.jit.is_tracing():  # its ONNX exporter has no complex type, but drops a complex tensor that nothing reads
        paired.__dict__[_SOURCE] = bands, version(paired)
    return paired


def unpair(bands: Tensor) -> Tensor:
    """The reverse of `pair`. Real bands stay as they are."""
    if not bands.is_complex():
        return bands
    if torch.jit.is_tracing() and (source := bands.__dict__.get(_SOURCE)) and source[1] == version(bands):
        return source[0]
    *leading, directions, height, width = bands.shape
    with for_any_size(bands.shape):
        return torch.stack([bands.real, bands.imag], -3).reshape(*leading, 2 * directions, height, width)
