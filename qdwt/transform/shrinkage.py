"""Shrinking numbers by their magnitudes: in plain torch, or in one pass of the C++ extension where that can run."""

import functools
import math
from typing import Any

import torch
from torch import Tensor

from qdwt._torch.dtypes import COMPLEX, REAL, pair, unpair
from qdwt._torch.private import for_any_size, is_transformed
from qdwt._torch.tracing import is_portable_graph, is_recording
from qdwt.transform.call import place_for
from qdwt.transform.fourier import cpu
from qdwt.transform.fourier.cpu import shrink as kernel

HARD = math.inf  # the power that leaves a kept number as it is
_SHORTEST_PLANE = 4  # with a threshold of its own for fewer numbers than this, the extension's vectors are mostly idle


def shrink(
    x: Tensor, threshold: float | Tensor, *, power: float = 1, joint: bool = False, overwrite: bool = False
) -> Tensor:
    """`x` times 1 - (threshold / |x|)^power, and zero where |x| is at most the threshold. All gradients are finite.

    Args:
        x: real or complex.
        threshold: a number, or a tensor in the precision of `x` and on its device, which broadcasts against |x|.
        power: 1 is the soft threshold, and `HARD` the hard one.
        joint: whether `x` has a first dimension of length 2, whose entries share one magnitude.
        overwrite: whether the result may take the place of `x`.
    """
    if not (x.is_complex() or joint) and power == 1:
        if isinstance(threshold, Tensor) and threshold.requires_grad:  # `clamp` has the wrong slope at a threshold of 0
            return (x - threshold * x.sign()).masked_fill(x.abs() <= threshold, 0)
        return x - x.clamp(-threshold, threshold)  # type: ignore[arg-type]
    if not isinstance(threshold, Tensor):
        threshold = torch.full((), threshold, dtype=REAL.get(x.dtype, x.dtype), device=x.device)
    if not is_recording() and x.dtype in COMPLEX.values() and power in kernel.POWERS and _can_run_kernel(x, threshold):
        result = _with_kernel(x, threshold.detach() if power == HARD else threshold, power, joint, overwrite)
        if result is not None:
            return result
    return _plain(x, threshold, power, joint)


def _plain(x: Tensor, threshold: Tensor, power: float, joint: bool) -> Tensor:
    """In real operators only: compilers generate no code for complex ones, and ONNX has none."""
    is_paired = x.is_complex() and x.ndim >= 3 and is_portable_graph()
    if is_paired:
        real = unpair(x)
        with for_any_size(real.shape):
            parts = [real[..., ::2, :, :], real[..., 1::2, :, :]]
    else:
        parts = [x.real, x.imag] if x.is_complex() else [x]
    magnitude = _magnitude(parts, joint)
    dropped = magnitude <= threshold
    if power == HARD:
        parts = [part.masked_fill(dropped, 0) for part in parts]
    else:
        if magnitude.requires_grad or threshold.requires_grad or is_recording() or is_transformed():
            magnitude = _magnitude([part.masked_fill(dropped, 1) for part in parts], joint)  # no pass divides by zero
        ratio = (threshold / magnitude).masked_fill(dropped, 1)
        scale = 1 - (ratio if power == 1 else ratio**power)
        parts = [part * scale for part in parts]
    if is_paired:
        return pair(torch.stack(parts, -3).flatten(-4, -3))
    return torch.complex(*parts) if x.is_complex() else parts[0]


def _magnitude(parts: list[Tensor], joint: bool) -> Tensor:
    parts = [part[i] for part in parts for i in (0, 1)] if joint else parts
    if len(parts) == 1:
        return parts[0].abs()
    if joint or is_portable_graph():  # ONNX has no `hypot`, and a chain of them has no gradient where a pair is zero
        return functools.reduce(torch.add, [part * part for part in parts]).sqrt()
    return torch.hypot(*parts)


def _can_run_kernel(x: Tensor, threshold: Tensor) -> bool:
    return not is_transformed() and cpu.available and place_for([x, threshold]) == "cpu"


def _with_kernel(x: Tensor, threshold: Tensor, power: float, joint: bool, overwrite: bool) -> Tensor | None:
    """None unless `x`, in the order of its memory, falls into planes that have one threshold each."""
    first = int(joint)
    if threshold.ndim > x.ndim - first or x.numel() == 0:
        return None
    threshold = threshold[(None,) * (x.ndim - threshold.ndim)]
    if any(n not in (1, size) for n, size in zip(threshold.shape, x.shape, strict=True)):
        return None
    order = [*range(first), *sorted(range(first, x.ndim), key=x.stride, reverse=True)]
    x, threshold = x.permute(order), threshold.permute(order)
    last = max((dim + 1 for dim, n in enumerate(threshold.shape) if n > 1), default=first)
    planes, length = x.shape[first:last], math.prod(x.shape[last:])
    if length < _SHORTEST_PLANE:
        return None
    values = x.reshape(*x.shape[:first], -1, length)
    thresholds = threshold.reshape(threshold.shape[first:last]).expand(planes).reshape(-1)
    if torch.is_grad_enabled() and (x.requires_grad or threshold.requires_grad):
        result = _Shrink.apply(values, thresholds, power)
    else:
        result = kernel.apply(values, thresholds, power, overwrite)
    return result.view(x.shape).permute([order.index(dim) for dim in range(x.ndim)])


class _Shrink(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, values: Tensor, thresholds: Tensor, power: float) -> Tensor:
        ctx.power = power
        ctx.save_for_backward(values, thresholds)
        return kernel.apply(values, thresholds, power)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        (values, thresholds), power = ctx.saved_tensors, ctx.power
        if not torch.is_grad_enabled() and not is_recording() and _can_run_kernel(gradient, thresholds):
            return *kernel.differentiate(values, thresholds, power, gradient), None
        is_joint = values.ndim == 3  # This gradient has derivatives of its own, or is a batch of gradients.
        _, pull_back = torch.func.vjp(lambda x, t: _plain(x, t[:, None], power, is_joint), values, thresholds)[:2]
        return *pull_back(gradient), None
