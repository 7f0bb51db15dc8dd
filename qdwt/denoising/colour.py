"""Opponent colours: brightness and two colour differences. The change is orthonormal, so white noise stays white."""

from torch import Tensor

from qdwt._colour import OPPONENT
from qdwt._torch.precision import exact_matmul
from qdwt.denoising.tensors import constant


def to_opponent(x: Tensor) -> Tensor:
    """RGB (B, 3, H, W) to opponent colours; grey (B, 1, H, W) is left alone."""
    return _mix(constant(OPPONENT, x), x) if x.shape[1] == 3 else x


def from_opponent(x: Tensor) -> Tensor:
    """The inverse of `to_opponent`."""
    return _mix(constant(OPPONENT, x).T, x) if x.shape[1] == 3 else x


def opponent_variances(variances: Tensor) -> Tensor:
    """Of noise that is independent in each channel, and has these variances there."""
    return _mix(constant(OPPONENT**2, variances), variances) if variances.shape[1] == 3 else variances


def _mix(matrix: Tensor, x: Tensor) -> Tensor:
    return exact_matmul(matrix, x.flatten(2)).view(x.shape)
