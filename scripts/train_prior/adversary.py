"""The search for the penalty's largest curvature, which solvers need to be below 2."""

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt.priors.network import Penalty
from scripts.train_prior.problems import between

LIMIT = 1.15  # training pushes back from here
NUDGE = 0.02  # for differences, in units of gamma


class Adversary:
    """Small images that climb towards a large curvature, each with the direction in which it lies."""

    def __init__(self, photos: Tensor) -> None:
        """They start from `photos` (parts, B, H, W) with noise, at contrasts from nearly flat to high."""
        count = photos.shape[1]
        contrast = 0.3 * 1000 ** torch.linspace(0, 1, count).view(-1, 1, 1)
        self.stride = between(0.3, 1, count) * (contrast / 3).clamp_max(1)
        self.images = contrast * photos + self.stride * between(0.1, 3, count) * torch.randn_like(photos)
        self.directions = _normalised(torch.randn_like(photos))

    def climb(self, penalty: Penalty) -> Tensor:
        """The curvatures (B,). Then each image moves uphill, and each direction takes a step of power iteration."""
        images, nudge = self.images.requires_grad_(), NUDGE * self.directions
        ahead, behind = penalty.gradient(torch.cat([images + nudge, images - nudge], 1)).chunk(2, 1)
        product = (ahead - behind) / (2 * NUDGE)
        curvatures = (product * self.directions).sum((0, 2, 3))
        (uphill,) = torch.autograd.grad(curvatures.sum(), images, retain_graph=True)
        self.images = images.detach() + self.stride * _normalised(uphill)
        self.directions = _normalised(product.detach())
        return curvatures


def excess(curvatures: Tensor) -> Tensor:
    return F.huber_loss(curvatures, curvatures.detach().clamp_max(LIMIT), delta=0.5)


def _normalised(x: Tensor) -> Tensor:
    return x / torch.linalg.vector_norm(x, dim=(0, 2, 3), keepdim=True).clamp_min(1e-12)
