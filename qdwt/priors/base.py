"""What the priors share: the images and the `gamma` that they take, and the methods that solvers call."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor, nn

from qdwt._torch.arrays import Images, from_array, like_input
from qdwt._torch.dtypes import widened
from qdwt.nn.block import check_tensor
from qdwt.nn.options import checked_weight

Gamma = float | Tensor | np.ndarray | Sequence[float]


class Prior(nn.Module):
    """A penalty, as `forward`, and a step that lowers it, as `prox`.

    Both work on the parts of the images: real (parts, ..., H, W), with two parts for a complex image. With `across`,
    that dimension comes second.
    """

    across: int | None = None
    explicit_prior = True  # tells deepinv that it can compute the objective

    def prox(self, x: Images, g_param: Any = None, *, gamma: Gamma) -> Images:
        raise NotImplementedError

    def fn(self, x: Images, g_param: Any = None) -> Images:
        """The penalty, under deepinv's name."""
        return self(x, g_param)

    def prox_conjugate(self, x: Tensor, g_param: Any = None, *, gamma: float, lamb: float = 1.0) -> Tensor:
        """The step for the convex conjugate of `lamb` times the penalty, which primal-dual solvers take."""
        return x - gamma * self.prox(x / gamma, g_param, gamma=lamb / gamma)

    def bregman_prox(self, x: Tensor, potential: Any, g_param: Any = None, *, gamma: Gamma) -> Tensor:
        """`prox`, for deepinv's proximal mirror descent. Only its default potential has a closed form."""
        if type(potential).__name__ != "BregmanL2":
            raise ValueError(f"the potential must be BregmanL2, got {potential!r}; g_first=True works with any")
        return self.prox(x, g_param, gamma=gamma)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.extra_repr()})"

    def _checked(self, x: Images) -> Tensor:
        images = from_array(x)
        check_tensor(images, "x")
        shape, least = tuple(images.shape), 2 if self.across is None else 3
        if len(shape) < least or not -len(shape) <= (self.across or 0) < len(shape):
            depth = "" if self.across is None else f" besides its dimension across={self.across}"
            raise ValueError(f"x must have shape (..., H, W){depth}, got {shape}")
        return images

    def _to_parts(self, images: Tensor) -> Tensor:
        x = widened(images if self.across is None else images.movedim(self.across, 0))
        if 0 in x.shape[-2:] or (self.across is not None and x.shape[0] == 0):
            raise ValueError(f"the height, width and any depth of x must be at least 1, got {tuple(images.shape)}")
        return torch.stack([x.real, x.imag]) if x.is_complex() else x[None]

    def _from_parts(self, parts: Tensor, images: Tensor, x: Images) -> Images:
        """The inverse of `_to_parts`, as a tensor or an array like `x`."""
        result = torch.complex(parts[0], parts[1]) if images.is_complex() else parts.squeeze(0)
        result = result if self.across is None else result.movedim(0, self.across)
        return like_input(result.to(images.dtype).contiguous(), x)

    def _for_each_image(self, penalties: Tensor, x: Images) -> Images:
        """The sum over channels."""
        return like_input(penalties.flatten(1).sum(1) if penalties.ndim > 1 else penalties, x)

    def _strength(self, gamma: Gamma, images: Tensor, parts: Tensor) -> float | Tensor:
        """`gamma` as a number, or as a tensor that broadcasts against (..., 1, 1).

        A negative entry becomes 0, and keeps its gradient. Otherwise a learnt one could never come back.
        """
        if isinstance(gamma, (list, tuple, np.ndarray)):
            values = [checked_weight(value, "each gamma") for value in np.ravel(gamma)]
            gamma = parts.new_tensor(values).view(np.shape(gamma))
        if not isinstance(gamma, Tensor):
            return checked_weight(cast(float, gamma), "gamma")
        if gamma.is_complex():
            raise TypeError(f"gamma must be real, got {gamma.dtype}; take its .abs()")
        leading, given = parts.shape[1 if self.across is None else 2 : -2], tuple(gamma.shape)
        gamma = gamma.to(parts.device, parts.dtype)
        gamma = gamma - gamma.detach().clamp(-torch.finfo(gamma.dtype).max, 0)
        if gamma.numel() == 1:
            return gamma.reshape(())
        if gamma.ndim == 1 and len(leading) > 0 and given[0] == leading[0]:
            return gamma.reshape(given[0], *[1] * (len(leading) + 1))
        if gamma.ndim == images.ndim:
            gamma = gamma if self.across is None else gamma.movedim(self.across, 0).squeeze(0)
            fits = zip(gamma.shape, (*leading, 1, 1), strict=False)
            if gamma.ndim == len(leading) + 2 and all(n == 1 or n == length for n, length in fits):
                return gamma
        each = f", or one for each image, of shape ({leading[0]},)" if leading else ""
        raise ValueError(f"for x of shape {tuple(images.shape)}, gamma must be one number{each}; got shape {given}")

    def _resolution(self, parts: Tensor) -> Tensor:
        """The rounding error (..., 1, 1) of each image's largest value. A smaller `gamma` hardly changes the image."""
        dims, numbers = (0, -2, -1) if self.across is None else (0, 1, -2, -1), torch.finfo(parts.dtype)
        return (numbers.eps * parts.detach().abs().amax(dims)[..., None, None]).clamp_min(numbers.tiny)
