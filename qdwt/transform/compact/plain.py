"""Compact wavelets in torch's own convolutions: any device, any precision, and what exported graphs hold.

No step branches on a size, so a graph of it takes any height and width.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F
from torch.nn.grad import conv2d_weight

from qdwt._torch.dtypes import pair, unpair, widened
from qdwt._torch.indexing import add_at, mirror_index, wrap_index
from qdwt._torch.layout import is_channels_last, laid_out
from qdwt._torch.precision import exact_conv2d
from qdwt._torch.private import fixed, for_any_size, is_transformed, materialised
from qdwt._torch.tracing import is_onnx_export, is_portable_graph, is_recording
from qdwt.banks import Design
from qdwt.transform.compact.geometry import Axis, Grid


def supports(design: Design, grid: Grid) -> bool:
    return not grid.spread


def prepare(taps: Tensor, design: Design | None) -> Tensor:
    return taps


def analyse(x: Tensor, filters: Sequence[Tensor], grids: Sequence[Grid], paired: Sequence[bool]) -> list[Tensor]:
    with for_any_size(x.shape):
        planes, leading, parts = as_planes(readable(x).unsqueeze(2)), x.shape[:2], []
        for taps, grid, is_paired in zip(filters, grids, paired, strict=True):
            y = _strided_convolution(_extended(planes, grid), taps.to(planes.dtype))
            planes, bands = y[:, :1], _as_maps(y, leading)[:, :, 1:]
            parts.append(pair(bands) if is_paired else bands)
        return [finished(part, x, True) for part in (*parts, _as_maps(y, leading)[:, :, 0])]


def synthesise(parts: Sequence[Tensor], filters: Sequence[Tensor], grids: Sequence[Grid]) -> Tensor:
    *levels, x = [readable(part) for part in parts]
    with for_any_size(x.shape):
        for bands, taps, grid in zip(levels[::-1], filters[::-1], grids[::-1], strict=True):
            y, start = _extended_coefficients(as_planes(torch.cat([x.unsqueeze(2), unpair(bands)], 2)), taps, grid)
            planes, spare = _transposed_convolution(y, taps.to(x.dtype))
            x = planes.reshape(*x.shape[:2], *planes.shape[2:])
            x = _trimmed(_trimmed(x, 2, start + spare, grid.rows, grid), 3, start, grid.columns, grid)
        return finished(x, parts[-1], True)


def tap_gradient(x: Tensor, bands: Tensor, low: Tensor, grid: Grid) -> Tensor:
    phases = _unshuffled(_extended(as_planes(x.unsqueeze(2)), grid))
    y = as_planes(torch.cat([low.unsqueeze(2), bands], 2))
    gradient = conv2d_weight(phases, (y.shape[1], 4, grid.taps // 2, grid.taps // 2), y)
    return F.pixel_shuffle(gradient, 2).squeeze(1)


def readable(x: Tensor) -> Tensor:
    """Half precision is rounded once, at the end. An exported graph keeps its own precision, for runtimes to use."""
    if is_recording():
        return x if is_portable_graph() else widened(x)
    return widened(materialised(x))


def finished(result: Tensor, like: Tensor, keeps_layout: bool) -> Tensor:
    """A slice of a convolution's result, in memory of its own, and in the precision of the input."""
    result = result if result.is_complex() or result.dtype == like.dtype else result.to(like.dtype)
    if is_recording():
        return result.clone(memory_format=torch.contiguous_format)
    dense = laid_out(result, keeps_layout and not is_transformed() and is_channels_last(like))
    return dense.clone() if dense is result else dense


def as_planes(x: Tensor) -> Tensor:
    """(B, C, J, h, w) as (BC, J, h, w). Batched gradients have no rule for `flatten`."""
    return x.reshape(x.shape[0] * x.shape[1], *x.shape[2:])


def _as_maps(x: Tensor, leading: Sequence[int]) -> Tensor:
    """The reverse of `as_planes`."""
    return x.reshape(*leading, *x.shape[1:])


def _strided_convolution(x: Tensor, taps: Tensor) -> Tensor:
    """Other runtimes are quickest with a stride, and torch with each 2×2 block as four channels."""
    if is_recording():
        return exact_conv2d(x, taps.unsqueeze(1), stride=2)
    return exact_conv2d(_unshuffled(x), _phases(taps))


def _phases(taps: Tensor) -> Tensor:
    """The taps (1 + J, 4, n/2, n/2) for each pixel of a 2×2 block."""
    count, n, _ = fixed(taps.shape)
    return taps.reshape(count, n // 2, 2, n // 2, 2).permute(0, 2, 4, 1, 3).reshape(count, 4, n // 2, n // 2)


def _unshuffled(x: Tensor) -> Tensor:
    """Planes (N, 1, 2h, 2w) as (N, 4, h, w). `pixel_unshuffle` leaves an empty batch in its shape."""
    return F.pixel_unshuffle(x, 2) if x.shape[0] else x.reshape(0, 4, x.shape[2] // 2, x.shape[3] // 2)


def _transposed_convolution(y: Tensor, taps: Tensor) -> tuple[Tensor, int]:
    """The planes (N, 1, H, W) that coefficients (N, 1 + J, h, w) make, and the number of spare rows at their top.

    Each pixel of a 2×2 block is a channel of an ordinary convolution. ONNX Runtime computes eight channels for the
    price of four, so it gets blocks of 4×2. It also interleaves them six times as fast without a DepthToSpace.
    """
    weight = _phases(taps).transpose(0, 1).flip(2, 3)
    if is_onnx_export():
        zeros = torch.zeros_like(weight[:, :, :1])
        weight = torch.cat([torch.cat([weight, zeros], 2), torch.cat([zeros, weight], 2)])
        weight = weight.reshape(fixed(weight.shape))  # or the TorchScript exporter loses the shape of learnt taps
        blocks, rows = F.conv2d(y, weight, stride=(2, 1), padding=(1, 0)), 4
    else:
        blocks, rows = exact_conv2d(y, weight), 2
        if fixed(y.shape)[0] != 0:
            return F.pixel_shuffle(blocks, 2), 0
    count, _, height, width = blocks.shape
    blocks = blocks.permute(0, 2, 3, 1).reshape(count * height, width, rows, 2)
    return blocks.transpose(1, 2).reshape(count, 1, rows * height, 2 * width), rows - 2


def _extended(x: Tensor, grid: Grid) -> Tensor:
    """Planes (N, 1, H, W) with all the samples that the taps reach."""
    for dim, axis in ((3, grid.columns), (2, grid.rows)):
        after = grid.taps - 1 if grid.edges == "open" else grid.taps // 2
        if not is_recording():  # a stride ignores a spare sample, so a graph's margins need not depend on the size
            after -= (axis.before + axis.length + after) % 2
        if grid.edges == "open" and not grid.adds_mirrored:
            x = F.pad(x, (0, 0) * (3 - dim) + (axis.before, after))
            continue
        margins = []
        for position in _beyond(x, axis.length, axis.before, after):
            if grid.edges != "open":
                even = 2 * axis.outputs
                position = wrap_index(position, even) if grid.edges == "wrap" else mirror_index(position, even)
            margin = x.index_select(dim, mirror_index(position, axis.length))
            margins.append(margin if grid.adds_mirrored else margin.masked_fill(_on(dim, position >= axis.length), 0))
        x = torch.cat([margins[0], x, margins[1]], dim)
    return x


def _extended_coefficients(y: Tensor, taps: Tensor, grid: Grid) -> tuple[Tensor, int]:
    """All the coefficients (N, 1 + J, h, w) that reach the image, and where it starts in what they make."""
    n = grid.taps
    if grid.edges == "open":
        width = n // 2 - 1 if grid.adds_mirrored else 0
        y = F.pad(y, (width,) * 4) if width else y
    else:
        width = n // 4
        for dim, count in ((3, grid.columns.outputs), (2, grid.rows.outputs)):
            margins = []
            for position in _beyond(y, count, width, width):
                if grid.edges == "wrap":
                    margins.append(y.index_select(dim, wrap_index(position, count)))
                else:
                    margin = y.index_select(dim, mirror_index(position, count))
                    is_reflected = _on(dim, wrap_index(position, 2 * count) >= count)
                    margins.append(torch.where(is_reflected, _reflected(margin, taps, dim), margin))
            y = torch.cat([margins[0], y, margins[1]], dim)
    return y, grid.rows.before + 2 * width - (n - 2)


def _beyond(x: Tensor, length: int, before: int, after: int) -> tuple[Tensor, Tensor]:
    """The positions in the two margins of an axis. Only they are gathered, since that is slower than a copy."""
    return torch.arange(-before, 0, device=x.device), torch.arange(0, after, device=x.device) + length


def _on(dim: int, mask: Tensor) -> Tensor:
    """A mask for the rows (2) or the columns (3)."""
    return mask.unsqueeze(1) if dim == 2 else mask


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
    if grid.edges == "open":
        added = torch.cat(_beyond(x, axis.length, start, x.shape[dim] - start - axis.length))
        values = x.index_select(dim, added + start)
    else:  # the last sample of an even length, which only an odd side has gained
        added = torch.arange(-1, 0, device=x.device) + 2 * axis.outputs
        values = x.index_select(dim, added + start).masked_fill(_on(dim, added < axis.length), 0)
    return add_at(inside, dim, mirror_index(added, axis.length), values)
