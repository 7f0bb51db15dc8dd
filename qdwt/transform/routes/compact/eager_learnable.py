"""A compact wavelet whose taps need a gradient, a level at a time, on the fastest engine for its tensors.

The number ⟨(bands, low), one level of x⟩ is linear in x, in the coefficients and in the taps. Its three derivatives are
`_Merge`, `_Split` and `_tap_gradient`, and each backward pass is two of them.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from qdwt._torch.dtypes import widened
from qdwt.transform import engines
from qdwt.transform.compact.call import Taps
from qdwt.transform.compact.geometry import Grid
from qdwt.transform.routes.compact import calls


def apply(x: Tensor, taps: Taps, paired: Sequence[bool]) -> list[Tensor]:
    learnt, low, parts = taps.learnt(x), widened(x), []
    for grid in taps.grids():
        bands, low = _Split.apply(grid, learnt, low)
        parts.append(bands)
    return [part.to(x.dtype) for part in (*parts, low)]


def apply_adjoint(parts: Sequence[Tensor], taps: Taps) -> Tensor:
    *levels, x = map(widened, parts)
    learnt = taps.learnt(x)
    for grid, bands in zip(taps.grids()[::-1], levels[::-1], strict=True):
        x = _Merge.apply(grid, learnt, bands, x)
    return x.to(parts[-1].dtype)


class _Split(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, grid: Grid, taps: Tensor, x: Tensor) -> tuple[Tensor, ...]:
        ctx.grid = grid
        ctx.save_for_backward(taps, x if ctx.needs_input_grad[1] else None)
        return tuple(y.detach() for y in _split(grid, taps, x))  # autograd would forbid changing a view in place

    @staticmethod
    def backward(ctx: Any, bands: Tensor, low: Tensor) -> tuple[Tensor | None, ...]:
        taps, x = ctx.saved_tensors
        merge = _Merge.apply if torch.is_grad_enabled() else _merge
        for_x = merge(ctx.grid, taps, bands, low) if ctx.needs_input_grad[2] else None
        return None, None if x is None else _tap_gradient(x, bands, low, ctx.grid), for_x


class _Merge(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, grid: Grid, taps: Tensor, *parts: Tensor) -> Tensor:
        ctx.grid = grid
        ctx.save_for_backward(taps, *(part if ctx.needs_input_grad[1] else None for part in parts))
        return _merge(grid, taps, *parts).detach()

    @staticmethod
    def backward(ctx: Any, x: Tensor) -> tuple[Tensor | None, ...]:
        taps, bands, low = ctx.saved_tensors
        split = _Split.apply if torch.is_grad_enabled() else _split
        return None, None if low is None else _tap_gradient(x, bands, low, ctx.grid), *split(ctx.grid, taps, x)


def _split(grid: Grid, taps: Tensor, x: Tensor) -> list[Tensor]:
    engine = engines.convolution_for_tensors([x])
    return calls.run_analysis(engine, x, [engines.CONVOLUTIONS[engine].prepare(taps.detach(), None)], [grid], [False])


def _merge(grid: Grid, taps: Tensor, *parts: Tensor) -> Tensor:
    engine = engines.convolution_for_tensors(parts)
    return calls.run_synthesis(engine, parts, [engines.CONVOLUTIONS[engine].prepare(taps.detach(), None)], [grid])


def _tap_gradient(x: Tensor, bands: Tensor, low: Tensor, grid: Grid) -> Tensor:
    """Autograd can follow the plain engine, as a second derivative needs."""
    engine = "plain" if torch.is_grad_enabled() else engines.convolution_for_tensors([x, bands, low])
    return calls.tap_gradient(engine, x, bands, low, grid)
