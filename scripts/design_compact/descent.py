"""Optimisers for the hundred or so numbers of a lattice."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

Loss = Callable[[Tensor], Tensor]

MOMENTUM, MEMORY, DAMPING = 0.9, 0.99, 1e-3


def orthonormal(matrices: Tensor) -> Tensor:
    """Gram-Schmidt on the columns of each matrix."""
    q, r = torch.linalg.qr(matrices)
    return q * r.diagonal(0, -2, -1).sign()[..., None, :]


def descend_all(loss: Loss, starts: Tensor, steps: int, rate: float) -> tuple[Tensor, Tensor]:
    """Adam on a batch of starts, with a `loss` for each. Returns the ends and their losses."""
    points = starts.clone().requires_grad_()
    optimiser = torch.optim.Adam([points], rate, betas=(MOMENTUM, MEMORY))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for _ in range(steps):
        optimiser.zero_grad()
        loss(points).sum().backward()
        optimiser.step()
        schedule.step()
    return points.detach(), loss(points.detach())


def polish(loss: Loss, start: Tensor, steps: int) -> Tensor:
    """The nearby minimum of a smooth `loss`, by L-BFGS."""
    point = start.clone().requires_grad_()
    optimiser = torch.optim.LBFGS(
        [point], max_iter=steps, line_search_fn="strong_wolfe", tolerance_grad=1e-10, tolerance_change=1e-14
    )

    def evaluate() -> Tensor:
        optimiser.zero_grad()
        value = loss(point)
        value.backward()
        return value

    optimiser.step(evaluate)
    return point.detach()


class WhitenedAdam(NamedTuple):
    """The state of Adam with the gradients' whole covariance, for a noisy loss of one vector.

    A lattice's parameters are strongly coupled, so that scaling each by itself leaves long, narrow valleys.
    """

    point: Tensor
    mean: Tensor
    covariance: Tensor

    @classmethod
    def at(cls, point: Tensor) -> "WhitenedAdam":
        return cls(point, torch.zeros_like(point), point.new_zeros(len(point), len(point)))

    def stepped(self, loss: Loss, rate: float) -> "WhitenedAdam":
        point = self.point.clone().requires_grad_()
        (gradient,) = torch.autograd.grad(loss(point), point)
        mean = self.mean.lerp(gradient, 1 - MOMENTUM)
        covariance = self.covariance.lerp(gradient.outer(gradient), 1 - MEMORY)
        variances, axes = torch.linalg.eigh(covariance)
        direction = axes @ (axes.T @ mean / (variances + DAMPING * variances.mean()).sqrt())
        return WhitenedAdam(self.point - rate * direction, mean, covariance)
