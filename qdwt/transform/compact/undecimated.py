"""The shift-invariant transform (à trous) of a compact wavelet: the same taps, spread out at each level.

The convolutions are periodic at any size. The other modes first add a margin after the last row and column, which
holds all that the coarsest wavelets reach beyond the far edge, and then beyond the near one.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt._torch.dtypes import pair, unpair
from qdwt._torch.indexing import add_at, mirror_index, wrap_index
from qdwt._torch.precision import exact_conv2d
from qdwt._torch.private import fixed
from qdwt.transform.compact.plain import as_planes


def reach(taps: Sequence[int]) -> tuple[int, int]:
    """How many pixels the coarsest wavelets of levels with so many taps reach, before their sample and after it."""
    before = sum((n // 2 - 1) << depth for depth, n in enumerate(taps))
    return before, before + (1 << len(taps)) - 1


def analyse(x: Tensor, filters: Sequence[Tensor], paired: Sequence[bool], mode: str) -> list[Tensor]:
    """As `ConvolutionEngine.analyse`."""
    leading, parts = x.shape[:2], []
    x = as_planes(x.unsqueeze(2))
    if mode == "symmetric":
        for dim in (2, 3):
            x = x.index_select(dim, _mirrored(x.shape[dim], filters))
    elif mode == "zero":
        x = F.pad(x, (0, sum(_reach(filters))) * 2)
    for depth, (taps, is_paired) in enumerate(zip(filters, paired, strict=True)):
        y = _periodic_convolution(x, taps.unsqueeze(1), 1 << depth, fixed(taps.shape)[2] // 2 - 1)
        x, bands = y[:, :1], y[:, 1:].reshape(*leading, taps.shape[0] - 1, *y.shape[2:])
        parts.append(pair(bands) if is_paired else bands)
    return [*parts, x.reshape(*leading, *x.shape[2:])]


def synthesise(
    parts: Sequence[Tensor], filters: Sequence[Tensor], size: Sequence[int], mode: str, *, is_inverse: bool
) -> Tensor:
    """The adjoint of `analyse`, or its inverse: the mean over the four shifts of each level's grid."""
    x = as_planes(parts[-1].unsqueeze(2))
    for depth in reversed(range(len(filters))):
        taps = filters[depth].flip(1, 2).unsqueeze(0) / (4 if is_inverse else 1)
        y = torch.cat([x, as_planes(unpair(parts[depth]))], 1)
        x = _periodic_convolution(y, taps, 1 << depth, fixed(taps.shape)[2] // 2)
    for dim, length in zip((2, 3), size, strict=True):
        inside = x.narrow(dim, 0, length)
        if mode == "symmetric" and not is_inverse:
            inside = add_at(torch.zeros_like(inside), dim, _mirrored(length, filters), x)
        x = inside
    return x.reshape(*parts[-1].shape[:2], *size)


def _reach(filters: Sequence[Tensor]) -> tuple[int, int]:
    return reach([fixed(taps.shape)[2] for taps in filters])


def _mirrored(length: int, filters: Sequence[Tensor]) -> Tensor:
    """The sample at each position of an axis with its symmetric margin."""
    (before, after), device = _reach(filters), filters[0].device
    positions = torch.arange(length + after, device=device), torch.arange(-before, 0, device=device)
    return mirror_index(torch.cat(positions), length)


def _periodic_convolution(x: Tensor, weight: Tensor, step: int, taps_before: int) -> Tensor:
    for dim in (2, 3):
        position = torch.arange(x.shape[dim] + step * (fixed(weight.shape)[2] - 1), device=x.device)
        x = x.index_select(dim, wrap_index(position - step * taps_before, x.shape[dim]))
    return exact_conv2d(x, weight.to(x.dtype), dilation=step)
