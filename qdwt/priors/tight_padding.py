"""Padding images to a size that fits the levels, without amplifying any of them.

A mirror image counts pixels twice, which makes an iterative solver's step expansive. Zeros keep the norm, but make a
false edge as high as the image is bright. So the image's lowest frequencies, as many as the lowpass has samples, are
first projected out, and the zeros meet only its detail.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt._torch.precision import exact_matmul
from qdwt.banks.geometry import Shape


def pad_detail(x: Tensor, padded: Shape, levels: int) -> Tensor:
    """The detail of real images (..., H, W), followed by zeros up to the size `padded`. This map has norm 1."""
    return F.pad(_detail(x, levels), (0, padded[1] - x.shape[-1], 0, padded[0] - x.shape[-2]))


def pad_detail_adjoint(x: Tensor, size: Shape, levels: int) -> Tensor:
    """The adjoint of `pad_detail`, for images of `size`."""
    return _detail(x[..., : size[0], : size[1]], levels)


def _detail(x: Tensor, levels: int) -> Tensor:
    rows, columns = (_slowest_cosines(length, levels, x) for length in x.shape[-2:])
    slowest = exact_matmul(exact_matmul(rows, x), columns.T)
    return x - exact_matmul(exact_matmul(rows.T, slowest), columns)


def _slowest_cosines(length: int, levels: int, like: Tensor) -> Tensor:
    """The first rows of the orthonormal DCT matrix."""
    frequency = torch.arange(-(-length // 2**levels), device=like.device)[:, None]
    phase = frequency * (2 * torch.arange(length, device=like.device) + 1) % (4 * length)  # exact, in integers
    return F.normalize(torch.cos(phase.to(like.dtype) * (math.pi / (2 * length))), dim=1)
