"""The decimated transform with fixed filters as one autograd operation, on the fastest path for its tensors.

It is linear, so every derivative is the transform or its adjoint again, and nothing is saved for the backward pass.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from qdwt.transform import fold, fused, pyramid
from qdwt.transform.plan import Plan
from qdwt.transform.tracing import is_plain_cpu

CHUNK = 1 << 22  # pixels that the CPU takes at once: larger temporaries would be fresh pages from the system each time


def analyse(x: Tensor, plan: Plan) -> list[Tensor]:
    """As `pyramid.analyse`."""
    return list(_Transform.apply(_Direction(plan, dual=False, up=False), x))


def synthesise(parts: Sequence[Tensor], plan: Plan, dual: bool) -> Tensor:
    """As `pyramid.synthesise`."""
    return _Transform.apply(_Direction(plan, dual=dual, up=True), *parts)[0]


class _Direction:
    """A plan run one way, with one of its two sets of filters."""

    def __init__(self, plan: Plan, *, dual: bool, up: bool) -> None:
        self.plan, self.dual, self.up = plan, dual, up

    def adjoint(self) -> "_Direction":
        return _Direction(self.plan, dual=self.dual, up=not self.up)

    def __call__(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        plain_cpu = is_plain_cpu(*inputs)
        steps = fused if plain_cpu and fused.kernel else fold

        def run(parts: Sequence[Tensor]) -> list[Tensor]:
            if self.up:
                return [pyramid.synthesise(parts, self.plan, self.dual, steps)]
            return pyramid.analyse(parts[0], self.plan, self.dual, steps)

        images = max(1, CHUNK // (2 * self.plan[0].sources.numel()))
        return _in_chunks(run, inputs, images) if plain_cpu and len(inputs[0]) > images else run(inputs)


def _in_chunks(run: Callable[[Sequence[Tensor]], list[Tensor]], inputs: Sequence[Tensor], size: int) -> list[Tensor]:
    batch = len(inputs[0])
    outputs: list[Tensor] = []
    for start in range(0, batch, size):
        pieces = run([x[start : start + size] for x in inputs])
        outputs = outputs or [piece.new_empty(batch, *piece.shape[1:]) for piece in pieces]
        for output, piece in zip(outputs, pieces, strict=True):
            output[start : start + size] = piece
    return outputs


class _Transform(torch.autograd.Function):
    @staticmethod
    def forward(direction: _Direction, *inputs: Tensor) -> tuple[Tensor, ...]:
        return tuple(direction(inputs))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple, output: Any) -> None:
        ctx.direction = inputs[0]

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        return None, *_Transform.apply(ctx.direction.adjoint(), *gradients)

    @staticmethod
    def jvp(ctx: Any, _: None, *tangents: Tensor) -> tuple[Tensor, ...]:
        return _Transform.apply(ctx.direction, *tangents)

    @staticmethod
    def vmap(info: Any, dims: tuple, direction: _Direction, *inputs: Tensor) -> tuple[tuple[Tensor, ...], int]:
        stacks = [
            x.expand(info.batch_size, *x.shape) if dim is None else x.movedim(dim, 0)
            for x, dim in zip(inputs, dims[1:], strict=True)
        ]
        outputs = _Transform.apply(direction, *(x.flatten(0, 1) for x in stacks))
        return tuple(y.unflatten(0, stacks[0].shape[:2]) for y in outputs), 0
