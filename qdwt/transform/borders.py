"""Extending an image to a size that the transform can take.

Samples are added after the last row and the last column. The transform is periodic, so they also lie before the first
ones: they begin as the mirror image of the far edge, and fade into the mirror image of the near edge.
"""

import math

import torch
from torch import Tensor

from qdwt.banks.geometry import Shape


def padded_length(length: int, unit: int, margin: int) -> int:
    """`length` plus `margin` at both ends (but at most doubled), rounded up to a fast multiple of `unit`.

    A length that is already a multiple and needs no margin is kept, whatever its factors.

    >>> padded_length(1072, 16, 0), padded_length(1031, 8, 0), padded_length(256, 8, 32)
    (1072, 1040, 320)
    """
    if margin == 0 and length % unit == 0:
        return length
    count = -(-(length + min(2 * margin, length)) // unit)
    while not _is_fast(count):
        count += 1
    return count * unit


def _is_fast(n: int) -> bool:
    for prime in (2, 3, 5, 7, 11, 13):
        while n % prime == 0:
            n //= prime
    return n == 1


def extend(x: Tensor, padded: Shape) -> Tensor:
    """Images (B, H, W) extended to (B, *padded)."""
    for dim, total in zip((1, 2), padded, strict=True):
        if total > x.shape[dim]:
            far, near = (x.index_select(dim, index) * weight for index, weight in _mirrors(x, dim, x.shape[dim], total))
            x = torch.cat([x, far + near], dim)
    return x


def extend_adjoint(x: Tensor, size: Shape) -> Tensor:
    """The adjoint of `extend`: each added sample is given back to the two that it came from."""
    for dim, length in zip((1, 2), size, strict=True):
        if (total := x.shape[dim]) > length:
            x, added = x.split([length, total - length], dim)
            for index, weight in _mirrors(x, dim, length, total):
                x = x.index_add(dim, index, added * weight)
    return x


def _mirrors(x: Tensor, dim: int, length: int, total: int) -> list[tuple[Tensor, Tensor]]:
    """For the far edge and the near one: where each added sample comes from, and its weight."""
    position = torch.arange(length, total, device=x.device)
    fade = torch.sin((position - length).to(x.dtype).add(0.5) * (math.pi / 2 / (total - length))) ** 2
    fade = fade[:, None] if dim == 1 else fade
    return [(mirror_index(position, length), 1 - fade), (mirror_index(position - total, length), fade)]


def mirror_index(position: Tensor, length: int) -> Tensor:
    """Which of `length` samples lies at each position of their endless symmetric extension."""
    return torch.minimum(position % (2 * length), (-1 - position) % (2 * length))
