"""A learned prior for inverse problems: a smooth penalty, and a gradient step on it."""

import math
import os
from typing import Any

import torch
from torch import Tensor

from qdwt._torch.arrays import Images
from qdwt._torch.fx import fx_leaf
from qdwt._torch.precision import full_precision
from qdwt.priors import cpu
from qdwt.priors.base import Gamma, Prior
from qdwt.priors.weights import SHIPPED, load_penalty


class LearnedPrior(Prior):
    """A penalty that was learned from photos, and its step, for iterative solvers. It stands where `WaveletPrior` does.

    The penalty grows with the energies of learned directional filters at three scales, and a small network weights
    each by the energies nearby. It is smooth and never negative, but not convex. `prox` is `x` minus its gradient.

    Its one setting is `gamma`: the solver's step size times the regularisation weight, in the units of the images. The
    penalty is not proportional to it, so every method takes it. Scaling the images and `gamma` together scales `prox`.

    Images are real or complex, (H, W) or (B, ..., H, W), of any size, on any device. A NumPy array gives a NumPy array.
    Channels are penalised one by one, and a constant phase or brightness changes nothing. Every method is
    differentiable; to fine-tune the weights too, call `requires_grad_()`.

    Args:
        weights: a file from `python -m scripts.train_prior`. By default the shipped weights are used.
        across: must be None. For volumes and video, `WaveletPrior` takes it.

    >>> prior, x = LearnedPrior(), torch.rand(2, 3, 45, 60)
    >>> smoother = prior.prox(x, gamma=0.1)
    >>> prior(smoother, gamma=0.1) < prior(x, gamma=0.1)
    tensor([True, True])
    >>> torch.allclose(smoother, x - prior.grad(x, gamma=0.1))
    True
    """

    def __init__(self, *, weights: str | os.PathLike[str] | None = None, across: None = None) -> None:
        super().__init__()
        if across is not None:
            raise ValueError(
                f"LearnedPrior was learned on 2-D images, and cannot take across={across!r}; leave it out to penalise "
                f"each slice alone, or use WaveletPrior(across={across!r})"
            )
        self.penalty = load_penalty(SHIPPED if weights is None else weights).requires_grad_(False)

    @fx_leaf
    def forward(self, x: Images, g_param: Any = ..., *, gamma: Gamma | None = None) -> Images:
        """The penalty (B,) of each image at this `gamma`, summed over its channels. A single image gives a scalar.

        deepinv passes `gamma` only to `prox`, so here and in `grad` its `g_param` stands in. Its optimisers ask for the
        objective even where that is None, and then get NaN.
        """
        images = self._checked(x)
        parts = self._to_parts(images)
        if g_param is None and gamma is None:
            return self._for_each_image(parts.new_full(parts.shape[1:-2], math.nan), x)
        strength, unit = self._units(_either(gamma, g_param), images, parts)
        with full_precision(parts):
            penalties = self.penalty(_planes(parts / unit)).reshape(unit.shape)
        return self._for_each_image((penalties * unit * strength)[..., 0, 0], x)

    def fn(self, x: Images, g_param: Any = ..., *, gamma: Gamma | None = None) -> Images:
        """The penalty, under deepinv's name."""
        return self(x, g_param, gamma=gamma)

    @fx_leaf
    def grad(self, x: Images, g_param: Any = ..., *, gamma: Gamma | None = None) -> Images:
        """The gradient of the penalty at this `gamma`."""
        images = self._checked(x)
        return self._from_parts(self._gradient(self._to_parts(images), _either(gamma, g_param), images), images, x)

    @fx_leaf
    def prox(self, x: Images, g_param: Any = None, *, gamma: Gamma) -> Images:
        """The step: `x` minus the gradient of the penalty.

        Args:
            x: the images.
            g_param: deepinv passes it, and it has no effect here.
            gamma: as for `WaveletPrior.prox`, and near the value that suits that prior.
        """
        images = self._checked(x)
        parts = self._to_parts(images)
        return self._from_parts(parts - self._gradient(parts, gamma, images), images, x)

    def _gradient(self, parts: Tensor, gamma: Gamma, images: Tensor) -> Tensor:
        strength, unit = self._units(gamma, images, parts)
        with full_precision(parts):
            return strength * cpu.gradient(self.penalty, _planes(parts / unit)).reshape(parts.shape)

    def _units(self, gamma: Gamma, images: Tensor, parts: Tensor) -> tuple[float | Tensor, Tensor]:
        """`gamma`, and what to divide each image by: the same, unless the squares could then overflow."""
        strength, least = self._strength(gamma, images, parts), self._resolution(parts)
        return strength, torch.where(strength > least, strength, least)


def _either(gamma: Gamma | None, g_param: Any) -> Gamma:
    if gamma is None and (g_param is None or g_param is ...):
        raise TypeError(
            "LearnedPrior's penalty depends on gamma, and none was given; pass gamma=..., or in deepinv set g_param"
        )
    return g_param if gamma is None else gamma


def _planes(parts: Tensor) -> Tensor:
    """(parts, N, H, W)."""
    return parts.unsqueeze(1).flatten(1, -3)
