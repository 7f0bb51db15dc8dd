"""Derivatives of the penalty by differences. Those in the image need only its gradient, which C++ finds quickly."""

import torch
from torch import Tensor

from qdwt.priors import cpu
from qdwt.priors.network import Penalty

NUDGE = 0.2  # the largest change of a pixel, in units of gamma


def gradient(penalty: Penalty, parts: Tensor) -> Tensor:
    with torch.no_grad():
        return cpu.gradient(penalty, parts)


def hessian_product(penalty: Penalty, parts: Tensor, slopes: Tensor, vector: Tensor) -> Tensor:
    """`slopes` is the gradient at `parts`."""
    size = _nudge_for(vector) / 4  # a one-sided difference needs a smaller one
    return (gradient(penalty, torch.addcmul(parts, size, vector)) - slopes) / size


def slope_along(penalty: Penalty, parts: Tensor, vector: Tensor) -> Tensor:
    """The products (B, 1, 1) of `vector` and the gradient. Autograd gives their slopes in weights and `parts`."""
    size = _nudge_for(vector)
    ahead, behind = penalty(torch.cat([parts + size * vector, parts - size * vector], 1)).view(2, -1, 1, 1)
    return (ahead - behind) / (2 * size)


def _nudge_for(vector: Tensor) -> Tensor:
    return NUDGE / vector.abs().amax((0, 2, 3)).clamp_min(1e-20).view(-1, 1, 1)
