"""The transform with fixed filters as one autograd operation, on the fastest engine for its tensors.

It is linear, so every derivative is the transform or its adjoint again, and nothing is saved for the backward pass.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from qdwt._torch.private import is_transformed
from qdwt.transform import engines
from qdwt.transform.filters import Filters
from qdwt.transform.routes import chunks


def analyse(x: Tensor, filters: Filters, paired: Sequence[bool]) -> list[Tensor]:
    return list(_Analysis(filters, paired)(x))


def synthesise(parts: Sequence[Tensor], filters: Filters) -> Tensor:
    return _Synthesis(filters, [band.is_complex() for band in parts[:-1]])(*parts)[0]


class _Map(ABC):
    """A linear map between lists of tensors."""

    def __init__(self, filters: Filters, paired: Sequence[bool]) -> None:
        self.filters, self.paired = filters, paired

    def __call__(self, *inputs: Tensor) -> Sequence[Tensor]:
        if is_transformed() or (torch.is_grad_enabled() and any(x.requires_grad for x in inputs)):
            return _Differentiable.apply(self, *inputs)
        return self.compute(inputs)

    def compute(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        engine = engines.for_tensors(inputs, self.filters.settings.decimate)
        return self.run(engine, inputs, self.filters.prepared(engine, inputs[-1]))

    @abstractmethod
    def run(self, engine: str, inputs: Sequence[Tensor], prepared: list[Tensor]) -> list[Tensor]: ...

    @abstractmethod
    def adjoint(self) -> "_Map": ...


class _Analysis(_Map):
    def run(self, engine: str, inputs: Sequence[Tensor], prepared: list[Tensor]) -> list[Tensor]:
        return chunks.analyse(engine, inputs[0], prepared, self.paired)

    def adjoint(self) -> _Map:
        return _Synthesis(self.filters, self.paired)


class _Synthesis(_Map):
    def run(self, engine: str, inputs: Sequence[Tensor], prepared: list[Tensor]) -> list[Tensor]:
        return [chunks.synthesise(engine, inputs, prepared, self.filters.shape)]

    def adjoint(self) -> _Map:
        return _Analysis(self.filters, self.paired)


class _Differentiable(torch.autograd.Function):
    @staticmethod
    def forward(linear: _Map, *inputs: Tensor) -> tuple[Tensor, ...]:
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
    def vmap(info: Any, dims: tuple, linear: _Map, *inputs: Tensor) -> tuple[tuple[Tensor, ...], int]:
        stacks = [
            x.expand(info.batch_size, *x.shape) if dim is None else x.movedim(dim, 0)
            for x, dim in zip(inputs, dims[1:], strict=True)
        ]
        outputs = linear(*(x.flatten(0, 1) for x in stacks))
        return tuple(y.unflatten(0, stacks[0].shape[:2]) for y in outputs), 0
