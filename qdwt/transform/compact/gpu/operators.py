"""One level of a compact wavelet, borders included, as an operator for each direction.

`qdwt::split` takes images (B, C, H, W) or volumes to their lowpass and bands, and `qdwt::merge` is its adjoint. Their
last arguments are the last fields of a `Level`. Autograd's rules lie above the engines, so these have none.
"""

import functools
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from qdwt._torch.dtypes import COMPLEX, working
from qdwt._triton import guard
from qdwt._triton.runtime import Form, check_forms, form, operator
from qdwt.transform.compact.geometry import Axis
from qdwt.transform.compact.gpu import fallback, launch, plan, trial
from qdwt.transform.compact.gpu.level import Level


def _splitting(x: Form, taps: Form, *fields: Any) -> Level:
    level = _level(x, taps, *fields)
    check_forms((x, level.image_shape, level.dtype), device=level.device)
    return level


def _merging(low: Form, bands: Form, taps: Form, *fields: Any) -> Level:
    level = _level(low, taps, bands[1].is_complex, *fields)
    check_forms((low, level.low_shape, level.dtype), (bands, level.bands_shape, level.bands_dtype), device=level.device)
    return level


def _level(x: Form, taps: Form, paired: bool, channels_last: bool, depth: int | None, *grid: Any) -> Level:
    """The level with these fields, once they have been checked against the taps and the images or lowpass `x`."""
    (shape, dtype, device), taps_shape, (rows, columns, *edges) = x, tuple(map(int, taps[0])), grid
    check_forms((taps, taps_shape, working(dtype)), device=device)
    axes = Axis(*rows), Axis(*columns)
    level = Level(shape[0], shape[1], dtype, device, taps_shape, paired, channels_last, depth, *axes, *edges)
    has_taps = taps_shape[0] <= 2 if level.is_separable else taps_shape[1:] == (level.taps,) * 2 and depth is None
    can_pair = level.filters % 2 and dtype in COMPLEX
    if not dtype.is_floating_point or not has_taps or level.taps % 2 or (paired and not can_pair):
        raise RuntimeError(f"there is no such level: {dtype} images, taps of shape {taps_shape}, {paired=}, {depth=}")
    return level


@functools.lru_cache(1024)
def _prepared(name: str, *forms_and_fields: Any) -> tuple[guard.Trial | None, Level]:
    """All that a call with real tensors finds out from their shapes. It has no trial if the kernels cannot take it."""
    level = (_splitting if name == "split" else _merging)(*forms_and_fields)
    kind = level.dtype, level.taps_shape, level.depth is not None, level.edges, level.adds_mirrored
    return (trial.hold, level.device, name, *kind) if plan.fits(level) else None, level


def _split(x: Tensor, taps: Tensor, *fields: Any) -> tuple[Tensor, Tensor]:
    proof, level = _prepared("split", form(x), form(taps), *fields)
    return guard.run(proof, launch.split, fallback.split, level, x, taps)


def _merge(low: Tensor, bands: Tensor, taps: Tensor, *fields: Any) -> Tensor:
    proof, level = _prepared("merge", form(low), form(bands), form(taps), *fields)
    return guard.run(proof, launch.merge, fallback.merge, level, low, bands, taps)


def _allocate_parts(level: Level, x: Tensor, taps: Tensor) -> tuple[Tensor, Tensor]:
    return level.empty(level.low_shape, level.dtype), level.empty(level.bands_shape, level.bands_dtype)


def _allocate_images(level: Level, *tensors: Tensor) -> Tensor:
    return level.empty(level.image_shape, level.dtype)


def _with_level(find: Callable[..., Level], step: Callable) -> Callable:
    """An implementation of an operator from a function like `launch.split`, for sizes that may be symbolic."""

    def implementation(*arguments: Any) -> Any:
        tensors = [x for x in arguments if isinstance(x, torch.Tensor)]
        return step(find(*map(form, tensors), *arguments[len(tensors) :]), *tensors)

    return implementation


_FIELDS = "bool channels_last, SymInt? depth, SymInt[] rows, SymInt[] columns, str edges, bool adds_mirrored"

split = operator(
    f"split(Tensor x, Tensor taps, bool paired, {_FIELDS}) -> (Tensor, Tensor)",
    _split,
    _with_level(_splitting, _allocate_parts),
    _with_level(_splitting, fallback.split),
)
merge = operator(
    f"merge(Tensor low, Tensor bands, Tensor taps, {_FIELDS}) -> Tensor",
    _merge,
    _with_level(_merging, _allocate_images),
    _with_level(_merging, fallback.merge),
)
