"""The transform with fixed filters as two operators, which `torch.compile` calls as they are.

Inductor generates no code for FFTs or complex products, so it cannot improve on the engines. It fuses what is around.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from qdwt._torch.dtypes import COMPLEX
from qdwt.transform import engines
from qdwt.transform.filters import Filters
from qdwt.transform.routes import chunks


def analyse(x: Tensor, filters: Filters, paired: Sequence[bool]) -> list[Tensor]:
    engine, (low, bands) = _engine(x, filters), filters.settings.shapes(filters.size)
    layout = []
    for (count, *shape), is_complex, is_paired in zip(bands, filters.settings.paired(), paired, strict=True):
        layout += [0 if filters.side == "lowpass" else 2 * count if is_complex and not is_paired else count, *shape]
    return _analyse(engine, x, filters.prepared(engine, x), list(paired), [*layout, *low])


def synthesise(parts: Sequence[Tensor], filters: Filters) -> Tensor:
    engine = _engine(parts[-1], filters)
    return _synthesise(engine, list(parts), filters.prepared(engine, parts[-1]), list(filters.shape))


def _engine(like: Tensor, filters: Filters) -> str:
    return engines.for_device(like.device) if filters.settings.decimate else "undecimated"


# torch 2.6 cannot infer these from `list[...]`.
_ANALYSE = "(str engine, Tensor x, Tensor[] filters, bool[] paired, SymInt[] layout) -> Tensor[]"
_SYNTHESISE = "(str engine, Tensor[] parts, Tensor[] filters, SymInt[] shape) -> Tensor"


@torch.library.custom_op("qdwt::analyse", mutates_args=(), schema=_ANALYSE)
def _analyse(engine: str, x: Tensor, filters: list[Tensor], paired: list[bool], layout: list[int]) -> list[Tensor]:
    """`layout` has the last three dimensions of each level's bands, and then the last two of the lowpass."""
    return [part.contiguous() for part in chunks.analyse(engine, x, filters, paired)]


@torch.library.custom_op("qdwt::synthesise", mutates_args=(), schema=_SYNTHESISE)
def _synthesise(engine: str, parts: list[Tensor], filters: list[Tensor], shape: list[int]) -> Tensor:
    return chunks.synthesise(engine, parts, filters, shape).contiguous()


@_analyse.register_fake
def _(engine: str, x: Tensor, filters: list[Tensor], paired: list[bool], layout: list[int]) -> list[Tensor]:
    dtypes = [COMPLEX[x.dtype] if is_paired else x.dtype for is_paired in (*paired, False)]
    return [x.new_empty(x.shape[0], *layout[3 * i : 3 * i + 3], dtype=dtype) for i, dtype in enumerate(dtypes)]


@_synthesise.register_fake
def _(engine: str, parts: list[Tensor], filters: list[Tensor], shape: list[int]) -> Tensor:
    return parts[-1].new_empty(parts[-1].shape[0], *shape)


def _remember_image(ctx: Any, inputs: tuple, output: Any) -> None:
    ctx.engine, x, filters, *_ = inputs
    ctx.shape = x.shape[1:]
    ctx.save_for_backward(*filters)


def _remember_parts(ctx: Any, inputs: tuple, output: Any) -> None:
    ctx.engine, parts, filters, _ = inputs
    ctx.paired, ctx.layout = [band.is_complex() for band in parts[:-1]], [n for part in parts for n in part.shape[1:]]
    ctx.save_for_backward(*filters)


def _analyse_backward(ctx: Any, parts: list[Tensor]) -> tuple:
    filters = list(ctx.saved_tensors)
    return None, _synthesise(ctx.engine, parts, filters, ctx.shape), [None] * len(filters), None, None


def _synthesise_backward(ctx: Any, x: Tensor) -> tuple:
    filters = list(ctx.saved_tensors)
    return None, _analyse(ctx.engine, x, filters, ctx.paired, ctx.layout), [None] * len(filters), None


_analyse.register_autograd(_analyse_backward, setup_context=_remember_image)
_synthesise.register_autograd(_synthesise_backward, setup_context=_remember_parts)
