"""Any linear map as one autograd operation.

Every derivative of it is the map or its adjoint again, so nothing is saved for the backward pass.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from qdwt._torch.private import is_transformed

Compute = Callable[[Sequence[Tensor]], list[Tensor]]


def needs_autograd(inputs: Sequence[Tensor]) -> bool:
    """Whether an operation on these tensors may be asked for a derivative, or be mapped over a batch."""
    return is_transformed() or (torch.is_grad_enabled() and True in [x.requires_grad for x in inputs])


class LinearMap:
    """A map between lists of tensors that share their first dimension, given with its adjoint."""

    __slots__ = ("compute", "compute_adjoint")

    def __init__(self, compute: Compute, compute_adjoint: Compute) -> None:
        self.compute, self.compute_adjoint = compute, compute_adjoint

    def __call__(self, *inputs: Tensor) -> Sequence[Tensor]:
        if needs_autograd(inputs):
            return _Differentiable.apply(self, *inputs)
        return self.compute(inputs)

    def adjoint(self) -> "LinearMap":
        return LinearMap(self.compute_adjoint, self.compute)


class _Differentiable(torch.autograd.Function):
    @staticmethod
    def forward(linear: LinearMap, *inputs: Tensor) -> tuple[Tensor, ...]:
        return tuple(y.detach() for y in linear.compute(inputs))  # autograd would forbid changing a view in place

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple, output: Any) -> None:
        ctx.linear = inputs[0]

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        return None, *ctx.linear.adjoint()(*gradients)

    @staticmethod
    def jvp(ctx: Any, _: None, *tangents: Tensor) -> tuple[Tensor, ...]:
        return tuple(ctx.linear(*tangents))

    @staticmethod
    def vmap(info: Any, dims: tuple, linear: LinearMap, *inputs: Tensor) -> tuple[tuple[Tensor, ...], int]:
        stacks = [
            x.expand(info.batch_size, *x.shape) if dim is None else x.movedim(dim, 0)
            for x, dim in zip(inputs, dims[1:], strict=True)
        ]
        outputs = linear(*(x.flatten(0, 1) for x in stacks))
        return tuple(y.unflatten(0, stacks[0].shape[:2]) for y in outputs), 0
