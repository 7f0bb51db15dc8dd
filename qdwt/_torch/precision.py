"""Keeping all the digits of a dtype, where torch would trade some for speed."""

from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt._torch.private import conv2d_without_tf32
from qdwt._torch.tracing import is_recording


def full_precision(x: Tensor) -> AbstractContextManager:
    """Switch off autocast, if it is on for the device of x."""
    is_on = torch.amp.is_autocast_available(x.device.type) and torch.is_autocast_enabled(x.device.type)
    return torch.autocast(x.device.type, enabled=False) if is_on else nullcontext()


def exact_conv2d(x: Tensor, weight: Tensor, stride: int = 1, dilation: int = 1) -> Tensor:
    """`conv2d` in the dtype of x: no autocast, and outside graphs no TF32, which keeps only three digits."""
    with full_precision(x):
        if x.is_cuda and x.dtype == torch.float32 and not is_recording():
            return conv2d_without_tf32(x, weight, stride, dilation)
        return F.conv2d(x, weight, stride=stride, dilation=dilation)
