"""Thresholding complex numbers in one pass over memory, with `kernel/shrink.h`.

The values are (planes, length), or (2, planes, length) if the two arrays share their magnitudes. There is a threshold
for each plane.
"""

import math

import torch
from torch import Tensor

from qdwt._torch.dtypes import REAL
from qdwt.transform.fourier import cpu

POWERS = 1, 1.5, 2, math.inf


def apply(values: Tensor, thresholds: Tensor, power: float, overwrite: bool = False) -> Tensor:
    """The shrunk values. With `overwrite` they may take the place of the old ones."""
    values = cpu.readable(values, values.shape, values.dtype)
    result = values if overwrite else cpu.empty(values.shape, values.dtype)
    _run(values, None, result, thresholds, None, power)
    return result


def differentiate(values: Tensor, thresholds: Tensor, power: float, gradient: Tensor) -> tuple[Tensor, Tensor]:
    """The gradients of the values and of the thresholds, from that of the result."""
    values, gradient = (cpu.readable(x, values.shape, values.dtype) for x in (values, gradient))
    for_values, for_thresholds = (cpu.empty(x.shape, x.dtype) for x in (values, thresholds))
    _run(values, gradient, for_values, thresholds, for_thresholds, power)
    return for_values, for_thresholds


def _run(
    values: Tensor, gradient: Tensor | None, result: Tensor, thresholds: Tensor, sums: Tensor | None, power: float
) -> None:
    (*parts, planes, length), dtype = values.shape, values.dtype
    if dtype not in (torch.complex64, torch.complex128) or parts not in ([], [2]) or power not in POWERS or not length:
        raise RuntimeError(f"the CPU kernel cannot shrink {dtype} values of shape {tuple(values.shape)} by {power}")
    thresholds = cpu.readable(thresholds, (planes,), REAL[dtype])
    addresses = tuple(0 if x is None else x.data_ptr() for x in (values, gradient, result, thresholds, sums))
    is_double, threads = dtype == torch.complex128, torch.get_num_threads()
    cpu.kernel.shrink(cpu.variant, is_double, addresses, planes, length, power, bool(parts), threads)
