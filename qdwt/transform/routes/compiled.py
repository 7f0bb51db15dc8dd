"""A transform with fixed filters as two operators, which `torch.compile` calls as they are.

Inductor cannot improve on the engines, but it fuses what is around them. An operator takes only tensors and plain data,
so it gets its `_Job` as text, and works out the geometry when it runs. One graph then serves every size.
"""

import ast
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from qdwt._torch.dtypes import COMPLEX
from qdwt._torch.layout import empty, laid_out
from qdwt._torch.private import constant
from qdwt.transform.call import Call, Engine, place_on
from qdwt.transform.settings import Scheme, Side


def analyse(x: Tensor, call: Call, paired: Sequence[bool]) -> list[Tensor]:
    return _analysis(x, *_arguments(call, x, paired))


def synthesise(parts: Sequence[Tensor], call: Call) -> Tensor:
    return _synthesis(list(parts), *_arguments(call, parts[-1], [bands.is_complex() for bands in parts[:-1]]))


class _Job(NamedTuple):
    """All about a call that does not depend on the size."""

    engine: Engine
    scheme: Scheme
    side: Side
    paired: tuple[bool, ...]


def _arguments(call: Call, like: Tensor, paired: Sequence[bool]) -> tuple:
    """What both operators take: `_SHARED`."""
    engine = call.engine_for(place_on(like.device))
    job = _write(call.FAMILY, engine, tuple(call.settings.scheme()), call.side, tuple(paired))
    return list(call.filters(engine, like)), job, list(call.size), call.is_channels_last(like)


@constant
def _write(*fields: Any) -> str:
    return repr(fields)


@functools.cache
def _read(job: str) -> _Job:
    name, engine, scheme, side, paired = ast.literal_eval(job)
    family = Call.families[name]
    return _Job(family.ENGINES[engine], family.SCHEME(*scheme), side, paired)


@functools.lru_cache(1024)
def _geometry(job: str, *size: int) -> Any:
    return _read(job).scheme.geometry(size, _read(job).side)


_SHARED = "Tensor[] filters, str job, SymInt[] size, bool channels_last"  # torch 2.6 cannot infer it from `list[...]`


@torch.library.custom_op("qdwt::analyse", mutates_args=(), schema=f"(Tensor x, {_SHARED}) -> Tensor[]")
def _analysis(x: Tensor, filters: list[Tensor], job: str, size: list[int], channels_last: bool) -> list[Tensor]:
    parts = _read(job).engine.analyse(x, filters, _geometry(job, *size), _read(job).paired)
    return [laid_out(part, channels_last) for part in parts]


@torch.library.custom_op("qdwt::synthesise", mutates_args=(), schema=f"(Tensor[] parts, {_SHARED}) -> Tensor")
def _synthesis(parts: list[Tensor], filters: list[Tensor], job: str, size: list[int], channels_last: bool) -> Tensor:
    return laid_out(_read(job).engine.synthesise(parts, filters, _geometry(job, *size)), channels_last)


@_analysis.register_fake
def _(x: Tensor, filters: list[Tensor], job: str, size: list[int], channels_last: bool) -> list[Tensor]:
    _, scheme, side, paired = _read(job)
    (low, levels), batch, parts = scheme.shapes(tuple(size)), x.shape[: -len(size)], []
    for (count, *sides), is_complex, is_paired in zip(levels, scheme.paired, paired, strict=True):
        count = 0 if side == "lowpass" else 2 * count if is_complex and not is_paired else count
        parts.append(empty((*batch, count, *sides), x, COMPLEX[x.dtype] if is_paired else x.dtype, channels_last))
    return [*parts, empty((*batch, *low), x, x.dtype, channels_last)]


@_synthesis.register_fake
def _(parts: list[Tensor], filters: list[Tensor], job: str, size: list[int], channels_last: bool) -> Tensor:
    low = parts[-1]
    return empty((*low.shape[: -len(size)], *size), low, low.dtype, channels_last)


def _remember(ctx: Any, inputs: tuple, output: Any) -> None:
    _, filters, *ctx.shared = inputs
    ctx.save_for_backward(*filters)


def _pull_back(adjoint: Any, ctx: Any, gradient: Any) -> tuple:
    filters = list(ctx.saved_tensors)
    return adjoint(gradient, filters, *ctx.shared), [None] * len(filters), *[None] * len(ctx.shared)


_analysis.register_autograd(functools.partial(_pull_back, _synthesis), setup_context=_remember)
_synthesis.register_autograd(functools.partial(_pull_back, _analysis), setup_context=_remember)
