"""The yardsticks of `qdwt doctor` and of the benchmarks: Haar's wavelet, in the two ways that networks compute it."""

import functools
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional


def haar(levels: int = 3) -> Callable[[Tensor], Tensor]:
    """A round trip by a strided convolution for each channel, and its transpose.

    >>> x = torch.rand(2, 3, 16, 24)
    >>> torch.allclose(haar()(x), x, atol=1e-6)
    True
    """

    def round_trip(x: Tensor) -> Tensor:
        details = []
        for _ in range(levels):
            bands = split_by_convolution(x).unflatten(1, (-1, 4))
            x = bands[:, :, 0]
            details.append(bands[:, :, 1:])
        for detail in reversed(details):
            x = merge_by_convolution(torch.cat([x.unsqueeze(2), detail], 2).flatten(1, 2))
        return x

    return round_trip


def haar_by_slicing(levels: int = 3) -> Callable[[Tensor], Tensor]:
    """The same by sums and differences of the four samples in each 2×2 block, and `stack` to weave them back.

    >>> x = torch.rand(2, 3, 16, 24)
    >>> torch.allclose(haar_by_slicing()(x), x, atol=1e-6)
    True
    """

    def round_trip(x: Tensor) -> Tensor:
        details = []
        for _ in range(levels):
            x, *bands = split_by_slicing(x)
            details.append(bands)
        for bands in reversed(details):
            x = merge_by_slicing(x, *bands)
        return x

    return round_trip


def split_by_convolution(x: Tensor) -> Tensor:
    return functional.conv2d(x, _weights(x.shape[1], x.dtype, x.device), stride=2, groups=x.shape[1])


def merge_by_convolution(bands: Tensor) -> Tensor:
    channels = bands.shape[1] // 4
    return functional.conv_transpose2d(bands, _weights(channels, bands.dtype, bands.device), stride=2, groups=channels)


def split_by_slicing(x: Tensor) -> tuple[Tensor, ...]:
    return _butterflies(x[..., 0::2, 0::2], x[..., 0::2, 1::2], x[..., 1::2, 0::2], x[..., 1::2, 1::2])


def merge_by_slicing(*bands: Tensor) -> Tensor:
    a, b, c, d = _butterflies(*bands)
    top, bottom = torch.stack([a, b], -1).flatten(-2), torch.stack([c, d], -1).flatten(-2)
    return torch.stack([top, bottom], -2).flatten(-3, -2)


@functools.cache
@torch.inference_mode(False)
def _weights(channels: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    signs = torch.tensor([[1, 1], [1, -1]], dtype=dtype, device=device)
    return torch.kron(signs, signs).div(2).reshape(4, 1, 2, 2).repeat(channels, 1, 1, 1)


def _butterflies(a: Tensor, b: Tensor, c: Tensor, d: Tensor) -> tuple[Tensor, ...]:
    """They are their own inverse."""
    top_sum, top_difference, bottom_sum, bottom_difference = a + b, a - b, c + d, c - d
    return (
        (top_sum + bottom_sum) * 0.5,
        (top_difference + bottom_difference) * 0.5,
        (top_sum - bottom_sum) * 0.5,
        (top_difference - bottom_difference) * 0.5,
    )
