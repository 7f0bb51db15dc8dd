"""The sizes of an FFT wavelet's subbands, and extending an image to a size that it can take.

Samples are added after the last row and the last column. The transform is periodic, so they also lie before the first
ones: they begin as the mirror image of the far edge, and fade into the mirror image of the near edge.
"""

import math
import operator
from typing import NamedTuple

import torch
from torch import Tensor

from qdwt._torch.cache import cached
from qdwt._torch.indexing import add_at, mirror_index
from qdwt._torch.private import constant, static
from qdwt.banks.geometry import Lattice, Shape, period


class FourierScheme(NamedTuple):
    """The geometry of an FFT wavelet at any size."""

    directions: tuple[int, ...]  # for each level, how many subbands it has
    paired: tuple[bool, ...]  # and whether they are complex
    mode: str
    decimate: bool
    lattice: Lattice

    def geometry(self, size: tuple[int, ...], side: str) -> "Padding":
        """The analysis adds it, and the adjoint takes it back. The inverse only crops: the adjoint of zeros."""
        return Padding((size[0], size[1]), self.padded(size), self.mode != "zero" and side != "synthesis")

    def padded(self, size: tuple[int, ...]) -> Shape:
        """The size to which an image is extended before it is transformed."""
        levels = len(self.paired)
        unit, margin = period(self.lattice) << (levels - 1), 0 if self.mode == "periodic" else 4 << levels
        return padded_length(size[0], unit, margin), padded_length(size[1], unit, margin)

    def shapes(self, size: tuple[int, ...]) -> tuple[tuple[int, ...], list[tuple[int, ...]]]:
        """`Settings.shapes`."""
        (height, width), levels = self.padded(size), len(self.paired)
        if not self.decimate:
            return (height, width), [(count, height, width) for count in self.directions]
        rows, columns = height // 2, width // period(self.lattice)
        low = height >> levels, width >> levels
        return low, [(count, rows >> level, columns >> level) for level, count in enumerate(self.directions)]

    def origin(self, level: int) -> tuple[int, ...]:
        """On each axis, the index of the level's coefficient that lies on the first pixel."""
        return 0, 0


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


class Padding(NamedTuple):
    """From images of one `size` to the `padded` one."""

    size: Shape
    padded: Shape
    is_mirrored: bool  # or else zeros are added


def pad(x: Tensor, padding: Padding) -> Tensor:
    """Images (B, *size) as (B, *padded)."""
    size, padded, is_mirrored = padding
    if size == padded:
        return x
    if is_mirrored:
        return extend(x, padded)
    return torch.nn.functional.pad(x, (0, padded[1] - size[1], 0, padded[0] - size[0]))


def unpad(x: Tensor, padding: Padding) -> Tensor:
    """The adjoint of `pad`. That of adding zeros is a crop."""
    size, padded, is_mirrored = padding
    if size == padded:
        return x
    return (extend_adjoint(x, size) if is_mirrored else x[:, : size[0], : size[1]]).contiguous()


class _Mirror(NamedTuple):
    """One edge's share in the samples that are added along one dimension."""

    source: Tensor  # where each comes from
    weight: Tensor


def extend(x: Tensor, padded: Shape) -> Tensor:
    """Images (B, H, W) extended to (B, *padded)."""
    for dim, total in zip((1, 2), padded, strict=True):
        if total > (length := operator.index(x.shape[dim])):
            mirrors = _mirrors(dim, length, operator.index(total), x.dtype, x.device)
            far, near = (x.index_select(dim, source) * weight for source, weight in mirrors)
            x = torch.cat([x, far + near], dim)
    return x


def extend_adjoint(x: Tensor, size: Shape) -> Tensor:
    """The adjoint of `extend`: each added sample is given back to the two that it came from."""
    for dim, length in zip((1, 2), size, strict=True):
        if (total := operator.index(x.shape[dim])) > length:
            x, added = x.split([length, total - length], dim)
            for source, weight in _mirrors(dim, length, total, x.dtype, x.device):
                x = add_at(x, dim, source, added * weight)
    return x


@constant
def _mirrors(dim: int, length: int, total: int, dtype: torch.dtype, device: torch.device) -> tuple[_Mirror, ...]:
    """The far edge's and the near one's."""

    def build() -> tuple[_Mirror, ...]:
        position = torch.arange(length, total, device="cpu")
        fade = torch.sin((position.double() - length + 0.5) * (math.pi / 2 / (total - length))) ** 2
        fade = fade[:, None] if dim == 1 else fade
        return tuple(
            _Mirror(static(mirror_index(start, length).to(device)), static(weight.to(dtype).to(device)))
            for start, weight in ((position, 1 - fade), (position - total, fade))
        )

    return cached(("mirrors", dim, length, total, dtype), device, build)
