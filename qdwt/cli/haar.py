"""The yardsticks of `qdwt doctor` and of the benchmarks."""

import functools
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional


def haar(levels: int = 3) -> Callable[[Tensor], Tensor]:
    """A round trip of Haar's wavelet as networks do it: a strided convolution for each channel, and its transpose.

    >>> x = torch.rand(2, 3, 16, 24)
    >>> torch.allclose(haar()(x), x, atol=1e-6)
    True
    """

    @functools.cache
    def weights(channels: int, dtype: torch.dtype, device: torch.device) -> Tensor:
        signs = torch.tensor([[1, 1], [1, -1]], dtype=dtype, device=device)
        return torch.kron(signs, signs).div(2).reshape(4, 1, 2, 2).repeat(channels, 1, 1, 1)

    def round_trip(x: Tensor) -> Tensor:
        channels, details = x.shape[1], []
        weight = weights(channels, x.dtype, x.device)
        for _ in range(levels):
            bands = functional.conv2d(x, weight, stride=2, groups=channels).unflatten(1, (channels, 4))
            x = bands[:, :, 0]
            details.append(bands[:, :, 1:])
        for detail in reversed(details):
            bands = torch.cat([x.unsqueeze(2), detail], 2).flatten(1, 2)
            x = functional.conv_transpose2d(bands, weight, stride=2, groups=channels)
        return x

    return round_trip


def haar_by_slicing(levels: int = 3) -> Callable[[Tensor], Tensor]:
    """The same by sums and differences of the four samples in each 2×2 block, and `stack` to weave them back.

    >>> x = torch.rand(2, 3, 16, 24)
    >>> torch.allclose(haar_by_slicing()(x), x, atol=1e-6)
    True
    """

    def butterflies(a: Tensor, b: Tensor, c: Tensor, d: Tensor) -> tuple[Tensor, ...]:  # their own inverse
        top_sum, top_difference, bottom_sum, bottom_difference = a + b, a - b, c + d, c - d
        return (
            (top_sum + bottom_sum) * 0.5,
            (top_difference + bottom_difference) * 0.5,
            (top_sum - bottom_sum) * 0.5,
            (top_difference - bottom_difference) * 0.5,
        )

    def round_trip(x: Tensor) -> Tensor:
        details = []
        for _ in range(levels):
            x, *bands = butterflies(x[..., 0::2, 0::2], x[..., 0::2, 1::2], x[..., 1::2, 0::2], x[..., 1::2, 1::2])
            details.append(bands)
        for bands in reversed(details):
            a, b, c, d = butterflies(x, *bands)
            top, bottom = torch.stack([a, b], -1).flatten(-2), torch.stack([c, d], -1).flatten(-2)
            x = torch.stack([top, bottom], -2).flatten(-3, -2)
        return x

    return round_trip
