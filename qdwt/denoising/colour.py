"""Opponent colours: brightness and two colour differences. The change is orthonormal, so white noise stays white."""

import torch
from torch import Tensor

from qdwt._colour import OPPONENT
from qdwt.denoising.tensors import constant


def to_opponent(x: Tensor) -> Tensor:
    """RGB (B, 3, H, W) to opponent colours; grey (B, 1, H, W) is left alone."""
    return _mix(constant(OPPONENT, x), x) if x.shape[1] == 3 else x


def from_opponent(x: Tensor) -> Tensor:
    """The inverse of `to_opponent`."""
    return _mix(constant(OPPONENT, x).T, x) if x.shape[1] == 3 else x


def _mix(matrix: Tensor, x: Tensor) -> Tensor:
    return torch.matmul(matrix, x.flatten(2)).view(x.shape)
