"""The networks' convolutions: by the optional C++ extension in `kernel/` where it applies, and otherwise by torch.

The extension takes addresses on trust, so every tensor's shape, dtype and layout is checked here.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from qdwt._native import Extension
from qdwt._torch.precision import exact_conv2d, product_dtype
from qdwt._torch.tracing import may_bypass_torch

extension = Extension("qdwt.denoising._winograd")

#: The instruction set in use, or "" to leave everything to torch.
variant = next(iter(extension.variants), "")

_FEWEST_PIXELS = 200  # with fewer, transforming the weights costs more than it saves


class Conv(nn.Module):
    """A convolution without bias that follows its input's dtype and device."""

    def __init__(self, inputs: int, outputs: int, size: int = 3, *, stride: int = 1) -> None:
        super().__init__()
        self.stride, self.padding = stride, (size - 1) // 2
        self.weight = nn.Parameter(torch.zeros(outputs, inputs, size, size))

    def forward(self, x: Tensor, *, activate: bool = False, plus: Tensor | None = None) -> Tensor:
        """The convolution of x, then SiLU if `activate`, and then `plus` added, which may be overwritten."""
        weight = self.weight.to(x)
        if self.stride == 1 and _suits_extension(x, weight, plus):
            return _winograd(x, weight, activate, plus)
        if weight.shape[2] == 1:
            result = _linear(x.permute(0, 2, 3, 1), weight.flatten(1)).permute(0, 3, 1, 2)
        else:
            result = _convolve(x, weight, self.stride, self.padding)
        if activate:
            result = F.silu(result, inplace=not result.requires_grad)
        return result if plus is None else result.add_(plus)

    def upsample(self, x: Tensor, plus: Tensor) -> Tensor:
        """`pixel_shuffle(self(x), 2) + plus` for a 1×1 convolution. The weights are shuffled, being fewer."""
        weight = self.weight.to(x).flatten(1).unflatten(0, (-1, 4)).transpose(0, 1).flatten(0, 1)
        coarser, finer = x.permute(0, 2, 3, 1), plus.permute(0, 2, 3, 1)
        if may_bypass_torch(x, weight, plus) and finer.is_contiguous() and not _may_round(x):
            rows = finer.view(-1, 2, x.shape[3], len(weight) // 2)
            for parity, half in enumerate(weight.chunk(2)):
                rows[:, parity].add_(F.linear(coarser.flatten(0, 1), half))
            return plus
        quarters = _linear(coarser, weight).unflatten(3, (2, -1)).transpose(2, 3)  # (B, h, 2, w, 2 C)
        return (finer.reshape(quarters.shape) + quarters).reshape(finer.shape).permute(0, 3, 1, 2)


def channels_last(x: Tensor) -> Tensor:
    """Unlike `contiguous(memory_format=...)`, this works under `vmap`."""
    return x.permute(0, 2, 3, 1).contiguous().permute(0, 3, 1, 2)


def _convolve(x: Tensor, weight: Tensor, stride: int = 1, padding: int = 0) -> Tensor:
    """cuDNN would use TF32 by default. Autocast, which is on only in training, is left to do as it likes."""
    if x.is_cuda and not torch.is_autocast_enabled("cuda"):
        return exact_conv2d(x, weight, stride, padding=padding)
    return F.conv2d(x, weight, stride=stride, padding=padding)


def _linear(x: Tensor, weight: Tensor) -> Tensor:
    """`F.linear` of (B, H, W, C). Unlike a matrix product, a convolution can be told to keep its digits."""
    if not _may_round(x):
        return F.linear(x, weight)
    return _convolve(x.permute(0, 3, 1, 2), weight[..., None, None]).permute(0, 2, 3, 1)


def _may_round(x: Tensor) -> bool:
    return product_dtype(x.dtype, x.device) != x.dtype


def _suits_extension(x: Tensor, weight: Tensor, plus: Tensor | None) -> bool:
    return (
        variant != ""
        and weight.shape[1:] == (x.shape[1], 3, 3)
        and may_bypass_torch(x, weight, *([] if plus is None else [plus]))
        and (plus is None or plus.shape == (len(x), len(weight), *x.shape[2:]))
        and (plus is None or plus.untyped_storage().data_ptr() != x.untyped_storage().data_ptr())
        and len(x) > 0
        and x.shape[2] * x.shape[3] >= _FEWEST_PIXELS
    )


def _winograd(x: Tensor, weight: Tensor, activate: bool, plus: Tensor | None) -> Tensor:
    x, weight = channels_last(x), weight.contiguous()
    if plus is None:
        result = extension.empty((len(x), len(weight), *x.shape[2:]), x.dtype, torch.channels_last)
    else:
        result = channels_last(plus)
    addresses = x.data_ptr(), weight.data_ptr(), 0 if plus is None else result.data_ptr(), result.data_ptr()
    extension.module.convolve(variant, *addresses, tuple(x.shape), len(weight), activate, torch.get_num_threads())
    return result
