"""Compact wavelets in torch's own convolutions: any device, any precision, and what exported graphs hold.

No step branches on a size, so a graph of it takes any height and width.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt._torch.dtypes import pair, unpair
from qdwt._torch.precision import exact_conv2d
from qdwt.banks import Design
from qdwt.transform.borders import mirror_index
from qdwt.transform.engines.convolution.geometry import Axis, Grid


def prepare(taps: Tensor, design: Design | None) -> Tensor:
    return taps


def analyse(x: Tensor, filters: Sequence[Tensor], grids: Sequence[Grid], paired: Sequence[bool]) -> list[Tensor]:
    leading, parts = x.shape[:2], []
    x = as_planes(x.unsqueeze(2))
    for taps, grid, is_paired in zip(filters, grids, paired, strict=True):
        y = exact_conv2d(_unshuffled(_extended(x, grid)), _phases(taps, x))
        x, bands = y[:, :1], y[:, 1:].reshape(*leading, taps.shape[0] - 1, *y.shape[2:])
        parts.append(pair(bands) if is_paired else bands)
    return [*parts, x.reshape(*leading, *x.shape[2:])]


def synthesise(parts: Sequence[Tensor], filters: Sequence[Tensor], grids: Sequence[Grid]) -> Tensor:
    x = as_planes(parts[-1].unsqueeze(2))
    for bands, taps, grid in zip(parts[-2::-1], filters[::-1], grids[::-1], strict=True):
        y, start = _extended_coefficients(torch.cat([x, as_planes(unpair(bands))], 1), taps, grid)
        phases = _phases(taps, x).transpose(0, 1).flip(2, 3)
        x = _shuffled(exact_conv2d(y, phases))
        x = _trimmed(_trimmed(x, 2, start, grid.rows, grid), 3, start, grid.columns, grid)
    return x.reshape(*parts[-1].shape[:2], *x.shape[2:])


def tap_gradient(x: Tensor, bands: Tensor, low: Tensor, grid: Grid) -> Tensor:
    phases = _unshuffled(_extended(as_planes(x.unsqueeze(2)), grid))
    y = as_planes(torch.cat([low.unsqueeze(2), bands], 2))
    gradient = torch.nn.grad.conv2d_weight(phases, (y.shape[1], 4, grid.taps // 2, grid.taps // 2), y)
    return F.pixel_shuffle(gradient, 2).squeeze(1)


def as_planes(x: Tensor) -> Tensor:
    """(B, C, J, h, w) as (BC, J, h, w). Batched gradients have no rule for `flatten`."""
    return x.reshape(x.shape[0] * x.shape[1], *x.shape[2:])


def _unshuffled(x: Tensor) -> Tensor:
    """Planes (N, 1, 2h, 2w) as (N, 4, h, w). `pixel_unshuffle` leaves an empty batch in its shape."""
    if type(x.shape[0]) is int and x.shape[0] == 0:
        return x.reshape(0, 4, x.shape[2] // 2, x.shape[3] // 2)
    return F.pixel_unshuffle(x, 2)


def _shuffled(x: Tensor) -> Tensor:
    """The reverse of `_unshuffled`."""
    if type(x.shape[0]) is int and x.shape[0] == 0:
        return x.reshape(0, 1, 2 * x.shape[2], 2 * x.shape[3])
    return F.pixel_shuffle(x, 2)


def _phases(taps: Tensor, like: Tensor) -> Tensor:
    """The taps as a convolution (1 + J, 4, n/2, n/2) of the pixels of each 2×2 block, which is quicker in torch."""
    return F.pixel_unshuffle(taps.to(like.dtype).unsqueeze(1), 2)


def _extended(x: Tensor, grid: Grid) -> Tensor:
    """Planes (N, 1, H, W) with all the samples that the taps reach."""
    for dim, axis in ((2, grid.rows), (3, grid.columns)):
        position = torch.arange(2 * axis.outputs + grid.taps - 2, device=x.device) - axis.before
        if grid.edges != "open":
            even = 2 * axis.outputs
            position = position % even if grid.edges == "wrap" else mirror_index(position, even)
        if grid.adds_mirrored:
            x = x.index_select(dim, mirror_index(position, axis.length))
        else:
            zero = torch.where((position < 0) | (position >= axis.length), axis.length, position)
            x = F.pad(x, (0, 1) if dim == 3 else (0, 0, 0, 1)).index_select(dim, zero)
    return x


def _extended_coefficients(y: Tensor, taps: Tensor, grid: Grid) -> tuple[Tensor, int]:
    """All the coefficients (N, 1 + J, h, w) that reach the image, and where it starts in what they make."""
    n = grid.taps
    if grid.edges == "open":
        margin = n // 2 - 1 if grid.adds_mirrored else 0
        y = F.pad(y, (margin,) * 4) if margin else y
    else:
        margin = n // 4
        for dim, count in ((2, grid.rows.outputs), (3, grid.columns.outputs)):
            position = torch.arange(count + 2 * margin, device=y.device) - margin
            if grid.edges == "wrap":
                y = y.index_select(dim, position % count)
            else:
                y = y.index_select(dim, mirror_index(position, count))
                is_reflected = (position % (2 * count) >= count).reshape(-1, *[1] * (3 - dim))
                y = torch.where(is_reflected, _reflected(y, taps, dim), y)
    return y, grid.rows.before + 2 * margin - (n - 2)


def _reflected(y: Tensor, taps: Tensor, dim: int) -> Tensor:
    """The coefficients of the mirrored image: a mirrored filter is one of the others, or minus that one."""
    units = F.normalize(taps.flatten(1))
    cosines = units.view_as(taps).flip(dim - 1).flatten(1) @ units.T
    twins = cosines.abs().argmax(1)
    return y.index_select(1, twins) * cosines.gather(1, twins[:, None]).sign().to(y.dtype)[..., None]


def _trimmed(x: Tensor, dim: int, start: int, axis: Axis, grid: Grid) -> Tensor:
    """The image's own samples on one axis. Each added one that mirrors a sample is given back to it."""
    inside = x.narrow(dim, start, axis.length)
    if not grid.adds_mirrored:
        return inside
    first, last = (-start, x.shape[dim] - start) if grid.edges == "open" else (0, 2 * axis.outputs)
    added = torch.cat([torch.arange(first, 0, device=x.device), torch.arange(axis.length, last, device=x.device)])
    return inside.index_add(dim, mirror_index(added, axis.length), x.index_select(dim, added + start))
