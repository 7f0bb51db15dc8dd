"""A transform with fixed filters as one autograd operation, on the fastest engine for its tensors.

It is linear, so every derivative of it is the transform or its adjoint again, and nothing is saved for the way back.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from qdwt._torch.tracing import needs_autograd
from qdwt.transform.call import Call, place_for


def analyse(x: Tensor, call: Call, paired: Sequence[bool]) -> list[Tensor]:
    return list(_Linear(call, paired, False)(x))


def synthesise(parts: Sequence[Tensor], call: Call) -> Tensor:
    return _Linear(call, [bands.is_complex() for bands in parts[:-1]], True)(*parts)[0]


class _Linear:
    """The analysis or its adjoint, as a map between lists of tensors that share their first dimension."""

    __slots__ = ("call", "is_adjoint", "paired")

    def __init__(self, call: Call, paired: Sequence[bool], is_adjoint: bool) -> None:
        self.call, self.paired, self.is_adjoint = call, paired, is_adjoint

    def __call__(self, *inputs: Tensor) -> Sequence[Tensor]:
        return _Differentiable.apply(self, *inputs) if needs_autograd(inputs) else self.compute(inputs)

    def compute(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        if self.is_adjoint:
            return [self.call.synthesise(inputs, place_for(inputs))]
        return self.call.analyse(inputs[0], self.paired, place_for(inputs))

    def adjoint(self) -> "_Linear":
        return _Linear(self.call, self.paired, not self.is_adjoint)


class _Differentiable(torch.autograd.Function):
    @staticmethod
    def forward(linear: _Linear, *inputs: Tensor) -> tuple[Tensor, ...]:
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
    def vmap(info: Any, dims: tuple, linear: _Linear, *inputs: Tensor) -> tuple[tuple[Tensor, ...], int]:
        stacks = [
            x.expand(info.batch_size, *x.shape) if dim is None else x.movedim(dim, 0)
            for x, dim in zip(inputs, dims[1:], strict=True)
        ]
        outputs = linear(*(x.flatten(0, 1) for x in stacks))
        return tuple(y.unflatten(0, stacks[0].shape[:2]) for y in outputs), 0
