"""The decimated transform with filters that need a gradient, on the fastest engine for its tensors.

The number ⟨parts, apply(x, filters)⟩ is linear in x, in the parts and in each level's filters. Its three derivatives
are `apply_adjoint`, `apply` and `_filter_gradients`, and each backward pass is two of them.
"""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from qdwt.transform import engines
from qdwt.transform.fourier import plain as portable
from qdwt.transform.fourier.call import Filters
from qdwt.transform.fourier.geometry import Padding, pad
from qdwt.transform.routes import chunks


def apply(x: Tensor, filters: Filters, paired: Sequence[bool]) -> list[Tensor]:
    return list(_LearnableAnalysis.apply(filters, x, *filters.learnt(x)))


def apply_adjoint(parts: Sequence[Tensor], filters: Filters) -> Tensor:
    return _LearnableSynthesis.apply(filters, *parts, *filters.learnt(parts[-1]))


class _LearnableAnalysis(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, filters: Filters, x: Tensor, *levels: Tensor) -> tuple[Tensor, ...]:
        ctx.filters, ctx.learns = filters, ctx.needs_input_grad[-1]
        ctx.save_for_backward(x if ctx.learns else None, *levels)
        engine = engines.for_tensors([x], decimate=True)
        prepared = filters.arrange_learnt(engine, levels)
        return tuple(chunks.run_analysis(engine, x, prepared, [False] * len(levels), filters.padding))

    @staticmethod
    def backward(ctx: Any, *parts: Tensor) -> tuple[Tensor | None, ...]:
        x, *levels = ctx.saved_tensors
        for_x = _LearnableSynthesis.apply(ctx.filters, *parts, *levels) if ctx.needs_input_grad[1] else None
        for_levels = _filter_gradients(x, parts, levels, ctx.filters.padding) if ctx.learns else [None] * len(levels)
        return None, for_x, *for_levels


class _LearnableSynthesis(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, filters: Filters, *inputs: Tensor) -> Tensor:
        parts, levels = _split(inputs)
        ctx.filters, ctx.learns = filters, ctx.needs_input_grad[-1]
        ctx.save_for_backward(*(part if ctx.learns else None for part in parts), *levels)
        engine = engines.for_tensors(parts, decimate=True)
        return chunks.run_synthesis(engine, parts, filters.arrange_learnt(engine, levels), filters.padding)

    @staticmethod
    def backward(ctx: Any, x: Tensor) -> tuple[Tensor | None, ...]:
        parts, levels = _split(ctx.saved_tensors)
        for_levels = _filter_gradients(x, parts, levels, ctx.filters.padding) if ctx.learns else [None] * len(levels)
        return None, *_LearnableAnalysis.apply(ctx.filters, x, *levels), *for_levels


def _split(inputs: Sequence[Tensor]) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
    """The L + 1 parts, and the filters of the L levels."""
    return inputs[: len(inputs) // 2 + 1], inputs[len(inputs) // 2 + 1 :]


def _filter_gradients(x: Tensor, parts: Sequence[Tensor], levels: Sequence[Tensor], padding: Padding) -> list[Tensor]:
    total: list[Tensor] = []
    for images, *pieces in chunks.split("portable", [x, *parts], math.prod(padding.padded)):
        gradients = portable.filter_gradients(pad(images, padding), pieces, levels)
        total = [a + b for a, b in zip(total, gradients, strict=True)] if total else gradients
    return total
