"""A decimated 2-D transform whose filters need a gradient, stage by stage, on the fastest engine for its tensors.

The number ⟨parts, one stage of x⟩ is linear in x, in the parts and in each learnt tensor. Its three derivatives are
`_Synthesis`, `_Analysis` and `Call.gradients`, and each backward pass is two of them.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from qdwt._torch.dtypes import widened
from qdwt.transform.call import Call, place_for


def analyse(x: Tensor, call: Call, paired: Sequence[bool]) -> list[Tensor]:
    parts = [widened(x)]
    for geometry, learnt in call.stages(x):
        parts[-1:] = _Analysis.apply(call, geometry, parts[-1], *learnt)
    return [part.to(x.dtype) for part in parts]


def synthesise(parts: Sequence[Tensor], call: Call) -> Tensor:
    remaining = [widened(part) for part in parts]
    for geometry, learnt in reversed(call.stages(parts[-1])):
        first = -1 - len(learnt)
        remaining[first:] = [_Synthesis.apply(call, geometry, *remaining[first:], *learnt)]
    return remaining[0].to(parts[-1].dtype)


class _Analysis(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, call: Call, geometry: Any, x: Tensor, *learnt: Tensor) -> tuple[Tensor, ...]:
        ctx.call, ctx.geometry, ctx.learns = call, geometry, ctx.needs_input_grad[-1]
        ctx.save_for_backward(x if ctx.learns else None, *learnt)
        return tuple(y.detach() for y in _analyse(call, geometry, x, *learnt))  # or a view could not change in place

    @staticmethod
    def backward(ctx: Any, *parts: Tensor) -> tuple[Tensor | None, ...]:
        x, *learnt = ctx.saved_tensors
        adjoint = _Synthesis.apply if torch.is_grad_enabled() else _synthesise
        for_x = adjoint(ctx.call, ctx.geometry, *parts, *learnt) if ctx.needs_input_grad[2] else None
        return None, None, for_x, *_for_learnt(ctx, x, parts, learnt)


class _Synthesis(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, call: Call, geometry: Any, *inputs: Tensor) -> Tensor:
        ctx.call, ctx.geometry, ctx.learns = call, geometry, ctx.needs_input_grad[-1]
        parts, learnt = _split(inputs)
        ctx.save_for_backward(*(part if ctx.learns else None for part in parts), *learnt)
        return _synthesise(call, geometry, *inputs).detach()

    @staticmethod
    def backward(ctx: Any, x: Tensor) -> tuple[Tensor | None, ...]:
        parts, learnt = _split(ctx.saved_tensors)
        adjoint = _Analysis.apply if torch.is_grad_enabled() else _analyse
        return None, None, *adjoint(ctx.call, ctx.geometry, x, *learnt), *_for_learnt(ctx, x, parts, learnt)


def _analyse(call: Call, geometry: Any, x: Tensor, *learnt: Tensor) -> list[Tensor]:
    engine = call.engine_for(place_for([x]))
    return call.ENGINES[engine].analyse(x, call.prepare_learnt(engine, learnt), geometry, [False] * len(learnt))


def _synthesise(call: Call, geometry: Any, *inputs: Tensor) -> Tensor:
    parts, learnt = _split(inputs)
    engine = call.engine_for(place_for(parts))
    return call.ENGINES[engine].synthesise(parts, call.prepare_learnt(engine, learnt), geometry)


def _for_learnt(ctx: Any, x: Tensor, parts: Sequence[Tensor], learnt: Sequence[Tensor]) -> Sequence[Tensor | None]:
    return ctx.call.gradients(x, parts, learnt, ctx.geometry) if ctx.learns else [None] * len(learnt)


def _split(inputs: Sequence[Tensor]) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
    """The L + 1 parts, and the learnt tensors of the L levels."""
    return inputs[: len(inputs) // 2 + 1], inputs[len(inputs) // 2 + 1 :]
