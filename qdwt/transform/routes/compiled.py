"""The transform with fixed filters as two operators, which `torch.compile` calls as they are.

Inductor generates no code for FFTs or complex products, so it cannot improve on the engines. It fuses what is around.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from qdwt._torch.dtypes import COMPLEX
from qdwt.transform import engines
from qdwt.transform.fourier.call import Filters
from qdwt.transform.fourier.geometry import Padding
from qdwt.transform.routes import chunks


def apply(x: Tensor, filters: Filters, paired: Sequence[bool]) -> list[Tensor]:
    engine, (low, bands) = _engine(x, filters), filters.settings.shapes(filters.size)
    layout = []
    for (count, *shape), is_complex, is_paired in zip(bands, filters.settings.paired(), paired, strict=True):
        layout += [0 if filters.side == "lowpass" else 2 * count if is_complex and not is_paired else count, *shape]
    (size, padded, is_mirrored), prepared = filters.padding, filters.for_engine(engine, x)
    return _analysis_operator(engine, x, prepared, [*size, *padded], is_mirrored, list(paired), [*layout, *low])


def apply_adjoint(parts: Sequence[Tensor], filters: Filters) -> Tensor:
    engine, (size, padded, is_mirrored) = _engine(parts[-1], filters), filters.padding
    prepared = filters.for_engine(engine, parts[-1])
    return _synthesis_operator(engine, list(parts), prepared, [*size, *padded], is_mirrored)


def _engine(like: Tensor, filters: Filters) -> str:
    return engines.for_device(like.device) if filters.settings.decimate else "undecimated"


# torch 2.6 cannot infer these from `list[...]`. `sides` are the image's height and width, and then the padded ones.
_SHARED = "Tensor[] filters, SymInt[] sides, bool is_mirrored"
_ANALYSIS = f"(str engine, Tensor x, {_SHARED}, bool[] paired, SymInt[] layout) -> Tensor[]"
_SYNTHESIS = f"(str engine, Tensor[] parts, {_SHARED}) -> Tensor"


@torch.library.custom_op("qdwt::analyse", mutates_args=(), schema=_ANALYSIS)
def _analysis_operator(
    engine: str,
    x: Tensor,
    filters: list[Tensor],
    sides: list[int],
    is_mirrored: bool,
    paired: list[bool],
    layout: list[int],
) -> list[Tensor]:
    """`layout` has the last three dimensions of each level's bands, and then the last two of the lowpass."""
    parts = chunks.run_analysis(engine, x, filters, paired, _padding(sides, is_mirrored))
    return [part.contiguous() for part in parts]


@torch.library.custom_op("qdwt::synthesise", mutates_args=(), schema=_SYNTHESIS)
def _synthesis_operator(
    engine: str, parts: list[Tensor], filters: list[Tensor], sides: list[int], is_mirrored: bool
) -> Tensor:
    return chunks.run_synthesis(engine, parts, filters, _padding(sides, is_mirrored)).contiguous()


def _padding(sides: list[int], is_mirrored: bool) -> Padding:
    return Padding((sides[0], sides[1]), (sides[2], sides[3]), is_mirrored)


@_analysis_operator.register_fake
def _(engine: str, x: Tensor, *arguments: Any) -> list[Tensor]:
    *_, paired, layout = arguments
    dtypes = [COMPLEX[x.dtype] if is_paired else x.dtype for is_paired in (*paired, False)]
    return [x.new_empty(x.shape[0], *layout[3 * i : 3 * i + 3], dtype=dtype) for i, dtype in enumerate(dtypes)]


@_synthesis_operator.register_fake
def _(engine: str, parts: list[Tensor], filters: list[Tensor], sides: list[int], is_mirrored: bool) -> Tensor:
    return parts[-1].new_empty(parts[-1].shape[0], *sides[:2])


def _remember_filters(ctx: Any, inputs: tuple, output: Any) -> None:
    ctx.engine, _, filters, *ctx.padding = inputs[:5]
    ctx.save_for_backward(*filters)


def _remember_parts(ctx: Any, inputs: tuple, output: Any) -> None:
    _remember_filters(ctx, inputs, output)
    parts = inputs[1]
    ctx.paired, ctx.layout = [band.is_complex() for band in parts[:-1]], [n for part in parts for n in part.shape[1:]]


def _analysis_backward(ctx: Any, parts: list[Tensor]) -> tuple:
    filters = list(ctx.saved_tensors)
    return None, _synthesis_operator(ctx.engine, parts, filters, *ctx.padding), [None] * len(filters), *[None] * 4


def _synthesis_backward(ctx: Any, x: Tensor) -> tuple:
    filters = list(ctx.saved_tensors)
    parts = _analysis_operator(ctx.engine, x, filters, *ctx.padding, ctx.paired, ctx.layout)
    return None, parts, [None] * len(filters), None, None


_analysis_operator.register_autograd(_analysis_backward, setup_context=_remember_filters)
_synthesis_operator.register_autograd(_synthesis_backward, setup_context=_remember_parts)
