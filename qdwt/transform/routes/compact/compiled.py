"""A compact wavelet with fixed taps as two operators, which `torch.compile` calls as they are.

The operators work out their grids when they run, so one graph serves every size.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from qdwt._torch.dtypes import COMPLEX
from qdwt.transform import engines
from qdwt.transform.compact.call import Taps
from qdwt.transform.compact.geometry import Grid, empty, is_channels_last, laid_out, make_grids
from qdwt.transform.routes.compact import calls


def apply(x: Tensor, taps: Taps, paired: Sequence[bool]) -> list[Tensor]:
    levels = zip(taps.settings.directions(), taps.settings.paired(), paired, strict=True)
    counts = [0 if taps.side == "lowpass" else 2 * n if is_complex and not p else n for n, is_complex, p in levels]
    return _convolve(x, *_arguments(taps, x), counts, list(paired))


def apply_adjoint(parts: Sequence[Tensor], taps: Taps) -> Tensor:
    return _convolve_adjoint(list(parts), *_arguments(taps, parts[-1]), list(taps.size))


def _arguments(taps: Taps, like: Tensor) -> tuple:
    """What both operators take: `_SHARED`."""
    engine, settings = engines.convolution_for_device(like.device), taps.settings
    geometry = list(settings.taps()), list(settings.paired()), settings.mode, taps.side == "synthesis"
    return taps.for_engine(engine, like), engine, is_channels_last(like), *geometry


_SHARED = "Tensor[] filters, str engine, bool channels_last, int[] taps, bool[] mirrors, str mode, bool for_inverse"


@torch.library.custom_op(
    "qdwt::convolve", mutates_args=(), schema=f"(Tensor x, {_SHARED}, int[] counts, bool[] paired) -> Tensor[]"
)
def _convolve(x: Tensor, filters: list[Tensor], engine: str, channels_last: bool, *rest: Any) -> list[Tensor]:
    """`counts` has the number of bands that each level gives."""
    *geometry, _, paired = rest
    parts = calls.run_analysis(engine, x, filters, _grids(x.shape[2:], *geometry), paired)
    return [laid_out(part, channels_last) for part in parts]


@torch.library.custom_op(
    "qdwt::convolve_adjoint", mutates_args=(), schema=f"(Tensor[] parts, {_SHARED}, SymInt[] size) -> Tensor"
)
def _convolve_adjoint(
    parts: list[Tensor], filters: list[Tensor], engine: str, channels_last: bool, *rest: Any
) -> Tensor:
    *geometry, size = rest
    return laid_out(calls.run_synthesis(engine, parts, filters, _grids(size, *geometry)), channels_last)


def _grids(size: Sequence[int], taps: list[int], mirrors: list[bool], mode: str, for_inverse: bool) -> list[Grid]:
    grids = make_grids(size, taps, mirrors, mode)
    return [grid.for_inverse() for grid in grids] if for_inverse else grids


@_convolve.register_fake
def _(x: Tensor, filters: list[Tensor], engine: str, channels_last: bool, *rest: Any) -> list[Tensor]:
    *geometry, counts, paired = rest
    sides = [(grid.rows.outputs, grid.columns.outputs) for grid in _grids(x.shape[2:], *geometry)]
    bands = [
        empty((*x.shape[:2], count, *side), x, COMPLEX[x.dtype] if is_paired else x.dtype, channels_last)
        for count, side, is_paired in zip(counts, sides, paired, strict=True)
    ]
    return [*bands, empty((*x.shape[:2], *sides[-1]), x, x.dtype, channels_last)]


@_convolve_adjoint.register_fake
def _(parts: list[Tensor], filters: list[Tensor], engine: str, channels_last: bool, *rest: Any) -> Tensor:
    return empty((*parts[-1].shape[:2], *rest[-1]), parts[-1], parts[-1].dtype, channels_last)


def _remember_image(ctx: Any, inputs: tuple, output: Any) -> None:
    x, filters, *ctx.shared, _, _ = inputs
    ctx.size = x.shape[2:]
    ctx.save_for_backward(*filters)


def _remember_parts(ctx: Any, inputs: tuple, output: Any) -> None:
    (*levels, _), filters, *ctx.shared, _ = inputs
    ctx.counts, ctx.paired = [int(bands.shape[2]) for bands in levels], [bands.is_complex() for bands in levels]
    ctx.save_for_backward(*filters)


def _convolve_backward(ctx: Any, parts: list[Tensor]) -> tuple:
    filters = list(ctx.saved_tensors)
    return (
        _convolve_adjoint(parts, filters, *ctx.shared, ctx.size),
        [None] * len(filters),
        *[None] * (len(ctx.shared) + 2),
    )


def _convolve_adjoint_backward(ctx: Any, x: Tensor) -> tuple:
    filters = list(ctx.saved_tensors)
    parts = _convolve(x, filters, *ctx.shared, ctx.counts, ctx.paired)
    return parts, [None] * len(filters), *[None] * (len(ctx.shared) + 1)


_convolve.register_autograd(_convolve_backward, setup_context=_remember_image)
_convolve_adjoint.register_autograd(_convolve_adjoint_backward, setup_context=_remember_parts)
