"""A compact wavelet whose taps need a gradient, a level at a time, on the fastest engine for its tensors.

The number ⟨(bands, low), one level of x⟩ is linear in x, in the coefficients and in the taps. Its three derivatives are
`_Merge`, `_Split` and `_tap_gradient`, and each backward pass is two of them.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from qdwt.transform import engines
from qdwt.transform.engines.convolution.geometry import Grid
from qdwt.transform.filters.taps import Taps
from qdwt.transform.routes.compact import calls


def analyse(x: Tensor, taps: Taps, paired: Sequence[bool]) -> list[Tensor]:
    learnt, parts = taps.learnt(x), []
    for grid in taps.grids():
        bands, x = _Split.apply(grid, learnt, x)
        parts.append(bands)
    return [*parts, x]


def synthesise(parts: Sequence[Tensor], taps: Taps) -> Tensor:
    *levels, x = parts
    learnt = taps.learnt(x)
    for grid, bands in zip(taps.grids()[::-1], levels[::-1], strict=True):
        x = _Merge.apply(grid, learnt, bands, x)
    return x


class _Split(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, grid: Grid, taps: Tensor, x: Tensor) -> tuple[Tensor, ...]:
        ctx.grid = grid
        ctx.save_for_backward(taps, x if ctx.needs_input_grad[1] else None)
        engine = engines.convolution_for_tensors([x])
        return tuple(y.detach() for y in calls.analyse(engine, x, _for_engine(engine, taps), [grid], [False]))

    @staticmethod
    def backward(ctx: Any, bands: Tensor, low: Tensor) -> tuple[Tensor | None, ...]:
        taps, x = ctx.saved_tensors
        for_x = _Merge.apply(ctx.grid, taps, bands, low) if ctx.needs_input_grad[2] else None
        return None, None if x is None else _tap_gradient(x, bands, low, ctx.grid), for_x


class _Merge(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, grid: Grid, taps: Tensor, *parts: Tensor) -> Tensor:
        ctx.grid = grid
        ctx.save_for_backward(taps, *(part if ctx.needs_input_grad[1] else None for part in parts))
        engine = engines.convolution_for_tensors(parts)
        return calls.synthesise(engine, parts, _for_engine(engine, taps), [grid]).detach()

    @staticmethod
    def backward(ctx: Any, x: Tensor) -> tuple[Tensor | None, ...]:
        taps, bands, low = ctx.saved_tensors
        return None, None if low is None else _tap_gradient(x, bands, low, ctx.grid), *_Split.apply(ctx.grid, taps, x)


def _for_engine(engine: str, taps: Tensor) -> list[Tensor]:
    return [engines.CONVOLUTIONS[engine].prepare(taps.detach(), None)]


def _tap_gradient(x: Tensor, bands: Tensor, low: Tensor, grid: Grid) -> Tensor:
    """Autograd can follow the plain engine, as a second derivative needs."""
    engine = "plain" if torch.is_grad_enabled() else engines.convolution_for_tensors([x, bands, low])
    return calls.tap_gradient(engine, x, bands, low, grid)
