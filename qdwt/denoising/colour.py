"""Opponent colours: brightness and two colour differences. The change is orthonormal, so white noise stays white."""

import torch
from torch import Tensor

_OPPONENT = (
    (3**-0.5, 3**-0.5, 3**-0.5),
    (2**-0.5, 0.0, -(2**-0.5)),
    (6**-0.5, -2 * 6**-0.5, 6**-0.5),
)


def to_opponent(x: Tensor) -> Tensor:
    """RGB (B, 3, H, W) to opponent colours; grey (B, 1, H, W) is left alone."""
    return _mix(x.new_tensor(_OPPONENT), x)


def from_opponent(x: Tensor) -> Tensor:
    """The inverse of `to_opponent`."""
    return _mix(x.new_tensor(_OPPONENT).T, x)


def _mix(matrix: Tensor, x: Tensor) -> Tensor:
    return torch.einsum("dc,bchw->bdhw", matrix, x) if x.shape[1] == 3 else x
