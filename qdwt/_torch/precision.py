"""Keeping all the digits of a dtype, where torch would trade some for speed: under autocast, and in TF32."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F
from torch.nn.grad import conv2d_weight

from qdwt._torch.private import constant, conv2d_without_tf32, is_transformed
from qdwt._torch.tracing import is_portable_graph, is_recording

Pair = int | tuple[int, int]


def full_precision(x: Tensor) -> AbstractContextManager:
    """Switch off autocast, if it is on for the device of x."""
    is_on = _has_autocast(x.device.type) and torch.is_autocast_enabled(x.device.type)
    return torch.autocast(x.device.type, enabled=False) if is_on else nullcontext()


def product_dtype(dtype: torch.dtype, device: torch.device) -> torch.dtype:
    """The dtype in which to multiply matrices of this one: a double where torch has been told that it may round them.

    That setting is the whole process's, so it cannot be changed for one call.
    """
    may_round = device.type in ("cpu", "cuda") and _rounds_products() and not is_portable_graph()
    return torch.promote_types(dtype, torch.float64) if may_round else dtype


def exact_matmul(a: Tensor, b: Tensor) -> Tensor:
    """`a @ b` in their dtype, with its derivatives, under any autocast or precision of matrix products."""
    dtype = product_dtype(a.dtype, a.device)
    with full_precision(a):
        return (a.to(dtype) @ b.to(dtype)).to(a.dtype)


def exact_conv2d(x: Tensor, weight: Tensor, stride: Pair = 1, dilation: Pair = 1, *, padding: Pair = 0) -> Tensor:
    """`conv2d` in the dtype of x, with its derivatives: no autocast, and outside graphs no TF32."""
    with full_precision(x):
        if not _rounds_convolutions(x) or is_recording():
            return F.conv2d(x, weight, None, stride, padding, dilation)
        if is_transformed():  # `vmap` drops a refusal of TF32
            return F.conv2d(x.double(), weight.double(), None, stride, padding, dilation).float()
        geometry = _Geometry(
            x.shape, weight.shape, *(n if isinstance(n, tuple) else (n, n) for n in (stride, padding, dilation))
        )
        return _Convolution.apply(geometry, x, weight, None)


def exact_conv2d_weight(x: Tensor, shape: Sequence[int], y: Tensor) -> Tensor:
    """`torch.nn.grad.conv2d_weight`, likewise."""
    with full_precision(x):
        if not _rounds_convolutions(x) or is_recording():
            return conv2d_weight(x, shape, y)
        if is_transformed():
            return conv2d_weight(x.double(), shape, y.double()).float()
        return _Convolution.apply(_Geometry(x.shape, shape, (1, 1), (0, 0), (1, 1)), x, None, y)


@constant
def _has_autocast(device_type: str) -> bool:
    return torch.amp.is_autocast_available(device_type)


class _Geometry(NamedTuple):
    x_shape: Sequence[int]
    weight_shape: Sequence[int]
    stride: tuple[int, int]
    padding: tuple[int, int]
    dilation: tuple[int, int]


class _Convolution(torch.autograd.Function):
    """The gradient of ⟨conv2d(x, weight), y⟩ with respect to the one of the three that is None.

    That sum is linear in each of them, so every derivative is such a gradient again.
    """

    @staticmethod
    def forward(context: Any, geometry: _Geometry, x: Any, weight: Any, y: Any) -> Tensor:
        context.geometry, steps = geometry, geometry[2:]
        context.save_for_backward(x, weight, y)
        if y is None:
            return conv2d_without_tf32(x, weight, *steps)
        if x is None:
            return conv2d_without_tf32(y, weight, *steps, transposed_to=geometry.x_shape[2:])
        (x, x_tail), (y, y_tail) = _cut(x), _cut(y)  # this one cannot refuse TF32, so it gets what TF32 holds
        first, second, last = (
            conv2d_weight(a, geometry.weight_shape, b, *steps) for a, b in ((x_tail, y), (x, y_tail), (x, y))
        )
        return first + second + last

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        factors = [gradient if x is None else x for x in context.saved_tensors]
        with full_precision(gradient):
            return None, *(
                _Convolution.apply(context.geometry, *factors[:i], None, *factors[i + 1 :]) if is_needed else None
                for i, is_needed in enumerate(context.needs_input_grad[1:])
            )


def _cut(x: Tensor) -> tuple[Tensor, Tensor]:
    """The first 11 bits of float32 values, and the rest."""
    scaled = x * (2**13 + 1)
    head = scaled - (scaled - x)
    return head, x - head


def _rounds_convolutions(x: Tensor) -> bool:
    """cuDNN may unless it is told otherwise."""
    return x.is_cuda and x.dtype == torch.float32


@constant
def _rounds_products() -> bool:
    try:
        return torch.get_float32_matmul_precision() != "highest"
    except RuntimeError:  # it has been set for one backend, as torch 2.9 allows
        return True
