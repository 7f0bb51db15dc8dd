"""The magnitudes of complex bands, in real arithmetic, which ONNX can hold and compilers can fuse."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F


def modulus(pairs: Tensor) -> Tensor:
    """The magnitudes (..., D, h, w) of bands (..., 2D, h, w) that alternate between real and imaginary parts."""
    real, imaginary = pairs.reshape(*pairs.shape[:-3], pairs.shape[-3] // 2, 2, *pairs.shape[-2:]).unbind(-3)
    return root_(torch.addcmul(real * real, imaginary, imaginary))


def root_(squares: Tensor) -> Tensor:
    """Magnitudes from their `squares`, which are overwritten.

    They scale with the data as far as its squares do: from 1e-19 to 1e19 in float32, and from 1e-154 to 1e154 in
    float64. Below that range the value and all its derivatives are zero.
    """
    least = torch.finfo(squares.dtype).tiny  # keeps the root's derivatives finite
    return F.hardshrink(squares.clamp_min_(least).sqrt_(), math.sqrt(least))
