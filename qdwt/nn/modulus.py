"""The magnitudes of complex bands, in real arithmetic, which ONNX can hold and compilers can fuse."""

import torch
from torch import Tensor

_FLOOR = 2.0**-40  # its square is exact in float32, and its inverse cube, which a second derivative needs, is finite


def modulus(pairs: Tensor) -> Tensor:
    """The magnitudes (..., D, h, w) of bands (..., 2D, h, w) that alternate between real and imaginary parts."""
    real, imaginary = pairs.reshape(*pairs.shape[:-3], pairs.shape[-3] // 2, 2, *pairs.shape[-2:]).unbind(-3)
    return root_(torch.addcmul(real * real, imaginary, imaginary))


def root_(squares: Tensor) -> Tensor:
    """Magnitudes from their `squares`, which are overwritten.

    The cone of the magnitude is rounded within 1e-12 of its tip, so at zero both the value and the gradient are zero.
    """
    return squares.add_(_FLOOR**2).sqrt_() - _FLOOR
