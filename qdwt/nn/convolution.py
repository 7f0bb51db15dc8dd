"""A depthwise convolution with a large receptive field, after WTConv (Finder and others, 2024)."""

import math
import operator
import warnings
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from qdwt._torch.fx import fx_leaf
from qdwt._torch.private import fixed
from qdwt._torch.state import VersionedModule
from qdwt.nn.block import Block, laid_out_like
from qdwt.transform import QDWT
from qdwt.transform.settings import Mode, Wavelet

STATE_VERSION = 1
_WAVELET_SHARE = 0.1  # the size of the coefficients' kernels at the start, beside the plain one's


class WaveletConv2d(Block, VersionedModule):
    """Stands in for a depthwise `Conv2d` with "same" padding, with a receptive field about 2^levels times as wide.

    It adds two terms. One is that convolution. The other transforms each channel, convolves each subband and the
    lowpass with a small kernel of its own, and inverts. Every convolution pads its map with zeros.

    Args:
        channels: the number of channels, in and out.
        kernel_size: the side of every kernel, or its height and width.
        levels: how many levels the transform has.
        wavelet: any real one. A basis such as "orthonormal" has fewer coefficients to convolve than the frame, and
            "compact" takes any size in an export.
        stride: the step between outputs, down and across: a side H becomes ⌈H/stride⌉.
        bias: whether a number is learnt for each channel, and added.
        mode: "periodic" wraps the maps round. "symmetric" mirrors them, and "zero" continues them with zeros.
        device: where the parameters are made.
        dtype: their type.

    Attributes:
        weight: the plain kernels (C, 1, k, k), as in a depthwise `Conv2d`.
        bias: (C,), or None.
        band_weights: kernels (DC, 1, k, k) for each level of D subbands, finest first. Row Dc + d is for subband d of
            channel c.
        low_weight: the kernels (C, 1, k, k) for the lowpass.

    >>> WaveletConv2d(8, kernel_size=5, levels=2)(torch.rand(2, 8, 30, 45)).shape
    torch.Size([2, 8, 30, 45])
    """

    bias: nn.Parameter | None
    stride = (1, 1)  # for modules that qdwt 0.2 pickled

    def __init__(
        self,
        channels: int,
        kernel_size: int | Sequence[int] = 5,
        levels: int = 2,
        wavelet: Wavelet | Sequence[Wavelet] = "frame",
        *,
        stride: int | Sequence[int] = 1,
        bias: bool = True,
        mode: Mode = "periodic",
        device: Any = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        self.channels = _positive(channels, "channels")
        self.kernel_size = _two_positive(kernel_size, "kernel_size")
        if not isinstance(kernel_size, Sequence):
            _warn_of_output_channels(self.channels, self.kernel_size[0])
        self.stride = _two_positive(stride, "stride")
        self.transform = QDWT(levels, wavelet, mode=mode)
        if any(self.transform.is_complex):
            raise ValueError(
                f"WaveletConv2d needs real bands, got {wavelet!r}; use 'compact', 'frame' or 'orthonormal'"
            )

        def kernels(count: int) -> nn.Parameter:
            return nn.Parameter(torch.empty(count, 1, *self.kernel_size, device=device, dtype=dtype))

        self.weight, self.low_weight = kernels(self.channels), kernels(self.channels)
        self.band_weights = nn.ParameterList(kernels(count * self.channels) for count in self.transform.directions)
        self.register_parameter("bias", nn.Parameter(self.weight.new_empty(self.channels)) if bias else None)
        self._keep_version(STATE_VERSION, device=device, dtype=dtype)
        self.reset_parameters()

    def reset_parameters(self) -> None:
        """Draw `weight` and `bias` as `Conv2d` does, and the other kernels a tenth as large."""
        bound = 1 / math.sqrt(math.prod(self.kernel_size))
        for plain in (self.weight, self.bias):
            if plain is not None:
                nn.init.uniform_(plain, -bound, bound)
        for kernels in (self.low_weight, *self.band_weights):
            nn.init.uniform_(kernels, -_WAVELET_SHARE * bound, _WAVELET_SHARE * bound)
        self._keep_version(STATE_VERSION)

    @fx_leaf
    def forward(self, x: Tensor) -> Tensor:
        """The convolved `x`, (B, C, H, W) or (C, H, W)."""
        self._check_maps(x)
        if x.ndim > 4 or fixed(x.shape)[-3] != self.channels:
            raise ValueError(
                f"this WaveletConv2d takes (B, {self.channels}, H, W) or ({self.channels}, H, W), got {tuple(x.shape)}"
            )
        with self._for_any_size(x):
            far = self._in_subbands(x)
            far = far if self.stride == (1, 1) else far[..., :: self.stride[0], :: self.stride[1]]
            return laid_out_like(_depthwise(x, self.weight, self.bias, self.stride) + far, x)

    def _in_subbands(self, x: Tensor) -> Tensor:
        low, bands = self.transform(x)
        bands = [
            _depthwise(band.flatten(-4, -3), kernels).reshape(band.shape)
            for band, kernels in zip(bands, self.band_weights, strict=True)
        ]
        return self.transform.inverse((_depthwise(low, self.low_weight), bands), size=x.shape[-2:])

    def extra_repr(self) -> str:
        bias = ", bias=False" if self.bias is None else ""
        stride = f", stride={self.stride}" if self.stride != (1, 1) else ""
        return f"{self.channels}, kernel_size={self.kernel_size}{stride}, {super().extra_repr()}{bias}"


def _depthwise(x: Tensor, kernels: Tensor, bias: Tensor | None = None, stride: Sequence[int] = (1, 1)) -> Tensor:
    """With padding="same", which torch refuses beside a stride."""
    count, _, height, width = fixed(kernels.shape)
    if height % 2 == 0 or width % 2 == 0:
        x = F.pad(x, (0, 1 - width % 2, 0, 1 - height % 2))
    return F.conv2d(x, kernels, bias, stride, ((height - 1) // 2, (width - 1) // 2), groups=count)


def _warn_of_output_channels(channels: int, side: int) -> None:
    """`Conv2d` and WTConv have the output's channels second. Few kernels are large and even, or as wide as that."""
    if (side == channels and side > 7) or (side % 2 == 0 and side >= 16):
        warnings.warn(
            f"WaveletConv2d({channels}, {side}, ...) makes kernels of {side}×{side} pixels. The block is depthwise, so "
            f"it has no argument for the output's channels: write WaveletConv2d({channels}, kernel_size=5, levels=2). "
            f"If you do want such kernels, give kernel_size=({side}, {side}).",
            stacklevel=3,
        )


def _two_positive(value: Any, name: str) -> tuple[int, int]:
    down, across = value if isinstance(value, Sequence) and len(value) == 2 else (value, value)
    return _positive(down, name), _positive(across, name)


def _positive(number: Any, name: str) -> int:
    if isinstance(number, bool) or not hasattr(number, "__index__"):
        raise TypeError(f"{name} must be an integer, got {number!r}")
    if number < 1:
        raise ValueError(f"{name} must be at least 1, got {number}")
    return operator.index(number)
