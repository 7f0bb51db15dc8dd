"""The search for the penalty's largest curvature, which solvers need to be below 2."""

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt.priors.network import Penalty
from scripts.train_prior.probes import gradient
from scripts.train_prior.problems import between

LIMIT = 1.3  # training pushes back from here. FISTA needs 4/3
MOMENTUM = 0.95  # without it, the search misses curvatures that are many times as large
NUDGE = 0.25  # the norm of a change, for differences, in units of gamma


class Adversary:
    """Small images that climb towards a large curvature, each with the direction in which it lies."""

    def __init__(self, photos: Tensor) -> None:
        """They start from `photos` (parts, B, H, W) with noise, at contrasts from nearly flat to high."""
        count = photos.shape[1]
        contrast = 0.3 * 1000 ** torch.linspace(0, 1, count).view(-1, 1, 1)
        self.stride = between(0.3, 1.5, count) * (contrast / 6).clamp_max(1)
        self.images = contrast * photos + self.stride * between(0.1, 3, count) * torch.randn_like(photos)
        self.directions, self.velocity = _normalised(torch.randn_like(photos)), torch.zeros_like(photos)

    def climb(self, penalty: Penalty) -> Tensor:
        """The curvatures (B,). Then each image moves uphill, and each direction takes a step of power iteration."""
        behind, here, ahead = gradient(penalty, self._nudged()).chunk(3, 1)
        product = (ahead - behind) / (2 * NUDGE)
        curvatures = (product * self.directions).sum((0, 2, 3))
        self.velocity = MOMENTUM * self.velocity + _normalised(ahead + behind - 2 * here)
        self.images = self.images + self.stride * self.velocity
        self.directions = _normalised(product + self.directions / 2)  # the shift favours positive curvatures
        return curvatures

    def excess(self, penalty: Penalty, curvatures: Tensor, count: int) -> Tensor:
        """A loss on the `count` largest of these curvatures, for autograd."""
        worst = curvatures.topk(count).indices
        behind, here, ahead = penalty(self._nudged().unflatten(1, (3, -1))[:, :, worst].flatten(1, 2)).chunk(3)
        return F.hardtanh(curvatures[worst] - LIMIT, 0, 1) @ (ahead + behind - 2 * here) / NUDGE**2

    def _nudged(self) -> Tensor:
        return torch.cat([self.images + sign * NUDGE * self.directions for sign in (-1, 0, 1)], 1)


def _normalised(x: Tensor) -> Tensor:
    return x / torch.linalg.vector_norm(x, dim=(0, 2, 3), keepdim=True).clamp_min(1e-12)
