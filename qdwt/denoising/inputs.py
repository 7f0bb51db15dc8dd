"""Checking images and noise levels, and bringing them to one shape."""

import math
import warnings
from collections.abc import Sequence
from numbers import Integral

import numpy as np
import torch
from torch import Tensor

from qdwt._torch.dtypes import working
from qdwt._torch.tracing import can_be_read

Sigma = float | list[float] | tuple[float, ...] | np.ndarray | Tensor

_MOST_CHANNELS = 4  # in an array that holds its channels last


def as_batch(x: Tensor) -> Tensor:
    """Images (H, W) or (..., C, H, W) as (B, C, H, W)."""
    if not isinstance(x, Tensor):
        raise TypeError(f"x must be a tensor or a NumPy array, not {type(x).__name__}; convert it with numpy.asarray")
    if not (x.is_floating_point() or x.is_complex()):
        raise TypeError(f"x must be a floating-point or complex tensor, not {x.dtype}; for 8-bit pixels, pass x / 255")
    if x.ndim < 2 or 0 in x.shape[-3:]:
        raise ValueError(f"x must be (H, W), (C, H, W) or (..., B, C, H, W) with C, H, W >= 1, not {tuple(x.shape)}")
    if x.ndim > 2 and x.shape[-1] <= _MOST_CHANNELS < min(x.shape[-3:-1]) and not torch.compiler.is_compiling():
        warnings.warn(
            f"x has shape {tuple(x.shape)}, which is read as {x.shape[-3]} channels of {x.shape[-2]}×{x.shape[-1]} "
            "pixels; if its channels come last, pass x.movedim(-1, -3), and call .movedim(-3, -1) on the result "
            "(for an array, numpy.moveaxis)",
            stacklevel=3,
        )
    return x[(None,) * (4 - x.ndim)] if x.ndim <= 4 else x.flatten(0, -4)


def as_stacks(x: Tensor, across: int) -> Tensor:
    """x as (B, planes, C, H, W). What is left without the dimension `across` is read as by `as_batch`."""
    if isinstance(across, bool) or not isinstance(across, Integral):
        raise TypeError(f"across must be the number of a dimension, such as 0, or None, not {across!r}")
    if not isinstance(x, Tensor):
        return as_batch(x)  # which refuses it
    if not (x.ndim >= 3 and -x.ndim <= across < x.ndim and x.shape[across] > 0):
        raise ValueError(
            f"across={across} must name a dimension with at least one plane, beside (H, W) or (..., C, H, W), "
            f"but x has shape {tuple(x.shape)}"
        )
    planes = x.movedim(across, 0)
    return planes.reshape(len(planes), *as_batch(planes[0]).shape).transpose(0, 1)


def as_sigma(sigma: Sigma, batch: Tensor, leading: Sequence[int] = ()) -> Tensor:
    """`sigma` as (B, 1, 1, 1), or (B, 1, H, W) if it is a map, on the device of the real images `batch`.

    They had these `leading` dimensions in place of B, and so may `sigma`.
    """
    count, _, height, width = batch.shape
    if isinstance(sigma, float | int) and not isinstance(sigma, bool):
        if not 0 <= sigma < math.inf:
            raise ValueError(f"sigma must be finite and at least 0, not {sigma:g}")
        return torch.full((count, 1, 1, 1), sigma, dtype=working(batch.dtype), device=batch.device)

    values = _as_real_tensor(sigma).to(working(batch.dtype))
    if len(leading) > 1 and values.shape[: len(leading)] == tuple(leading) and values.shape != (height, width):
        values = values.flatten(0, len(leading) - 1)
    shape = tuple(values.shape)
    if values.numel() == 1 or (values.numel() == count and shape[0] == count):
        values = values.reshape(values.numel(), 1, 1, 1)
    elif shape[-2:] == (height, width) and shape[:-2] in [(), (1,), (1, 1), (count, 1)]:
        values = values[(None,) * (4 - values.ndim)]
    else:
        raise ValueError(
            f"sigma must be one number, one per image ({count}), or a map {(count, 1, height, width)}, "
            f"not shape {shape}"
        )
    if can_be_read(values) and (wrong := ~(values.isfinite() & (values >= 0))).any():
        raise ValueError(f"sigma must be finite and at least 0, not {values[wrong][0].item():g}")
    return values.to(batch.device, non_blocking=values.is_cpu).expand(count, -1, -1, -1)


def check_choice(separate_channels: object) -> None:
    if not isinstance(separate_channels, bool | np.bool_ | None):
        raise TypeError(f"separate_channels must be True, False or None, not {separate_channels!r:.60}")


def _as_real_tensor(sigma: Sigma) -> Tensor:
    try:
        values = sigma if isinstance(sigma, Tensor) else torch.tensor(np.array(sigma), device="cpu")
    except (TypeError, ValueError, RuntimeError) as error:
        raise TypeError(f"sigma must be a number, one number per image, a map, or None, not {sigma!r}") from error
    if values.is_complex() or values.dtype == torch.bool:
        raise TypeError(f"sigma must be a real number, not {values.dtype}")
    return values
