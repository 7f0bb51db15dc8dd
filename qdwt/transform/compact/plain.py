"""Compact wavelets in torch's own convolutions: any device, any precision, and what exported graphs hold.

A level is one convolution, or for a long separable wavelet one along each axis. No step branches on a size, so a graph
of it takes any height and width.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt._torch.dtypes import pair, unpair, widened
from qdwt._torch.layout import is_channels_last, laid_out
from qdwt._torch.precision import exact_conv2d, exact_conv2d_weight
from qdwt._torch.private import fixed, for_any_size, is_transformed, materialised
from qdwt._torch.tracing import is_onnx_export, is_portable_graph, is_recording
from qdwt.banks import Design
from qdwt.transform.compact.borders import Border, borders
from qdwt.transform.compact.geometry import Grid

_MOST_IN_ONE_PASS = 4  # taps of a separable wavelet


def supports(design: Design, grid: Grid) -> bool:
    return not grid.spread and grid.depth is None


def prepare(taps: Tensor, design: Design | None) -> Tensor:
    if taps.ndim == 3 or taps.shape[1] > _MOST_IN_ONE_PASS:
        return taps
    return (taps[None, :, :, None] * taps[:, None, None, :]).flatten(0, 1)


def analyse(x: Tensor, filters: Sequence[Tensor], grids: Sequence[Grid], paired: Sequence[bool]) -> list[Tensor]:
    with for_any_size(x.shape):
        planes, leading, parts = as_planes(readable(x).unsqueeze(2)), x.shape[:2], []
        for taps, grid, is_paired in zip(filters, grids, paired, strict=True):
            y = _split(planes, taps, grid)
            planes, bands = y[:, :1], _as_maps(y, leading)[:, :, 1:]
            parts.append(pair(bands) if is_paired else bands)
        return [finished(part, x, True) for part in (*parts, _as_maps(y, leading)[:, :, 0])]


def synthesise(parts: Sequence[Tensor], filters: Sequence[Tensor], grids: Sequence[Grid]) -> Tensor:
    *levels, x = [readable(part) for part in parts]
    with for_any_size(x.shape):
        for bands, taps, grid in zip(levels[::-1], filters[::-1], grids[::-1], strict=True):
            x = _merge(torch.cat([x.unsqueeze(2), unpair(bands)], 2), taps, grid)
        return finished(x, parts[-1], True)


def tap_gradient(x: Tensor, bands: Tensor, low: Tensor, grid: Grid) -> Tensor:
    phases = _unshuffled(_extended(as_planes(x.unsqueeze(2)), grid))
    y = as_planes(torch.cat([low.unsqueeze(2), bands], 2))
    gradient = exact_conv2d_weight(phases, (y.shape[1], 4, grid.taps // 2, grid.taps // 2), y)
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


def _split(x: Tensor, taps: Tensor, grid: Grid) -> Tensor:
    """From planes (N, 1, H, W) to a level's lowpass and subbands (N, 1 + J, h, w)."""
    if taps.ndim == 3:
        return _strided_convolution(_extended(x, grid), taps.to(x.dtype))
    (rows, columns), taps = borders(grid), taps.to(x.dtype)
    halves = exact_conv2d(columns.extended(x), taps[:, None, None], (1, 2))
    y = exact_conv2d(rows.extended(apart(halves, 1)), taps[:, None, :, None], (2, 1))
    return y.reshape(x.shape[0], fixed(taps.shape)[0] ** 2, *y.shape[2:])


def _merge(y: Tensor, taps: Tensor, grid: Grid) -> Tensor:
    """The adjoint of `_split`, from (B, C, 1 + J, h, w) to (B, C, H, W)."""
    (rows, columns), leading, y = borders(grid), y.shape[:2], as_planes(y)
    if taps.ndim == 2:
        halves = _merge_axis(apart(y, fixed(taps.shape)[0]), taps.to(y.dtype), rows)
        x = _merge_axis(halves.reshape(y.shape[0], fixed(taps.shape)[0], *halves.shape[2:]), taps.to(y.dtype), columns)
        return x.reshape(*leading, *x.shape[2:])
    if grid.edges != "open":
        y = rows.extended_coefficients(columns.extended_coefficients(y, taps), taps)
    elif rows.reach():
        y = F.pad(y, (rows.reach(),) * 4)
    planes, spare = _transposed_convolution(y, taps.to(y.dtype))
    return columns.trimmed(rows.trimmed(planes.reshape(*leading, *planes.shape[2:]), spare))


def _merge_axis(y: Tensor, taps: Tensor, border: Border) -> Tensor:
    """The plane (N, 1, ...) that a lowpass and a highpass (N, 2, ...) make along one axis, a phase at a time."""
    count, n = fixed(taps.shape)
    weight = taps.reshape(count, n // 2, 2).permute(2, 0, 1).flip(2).unsqueeze(5 - border.dim)
    phases = exact_conv2d(border.extended_coefficients(y), weight)
    planes, _, height, width = phases.shape
    if border.dim == 2:
        return border.trimmed(phases.permute(0, 2, 1, 3).reshape(planes, 1, 2 * height, width))
    return border.trimmed(phases.permute(0, 2, 3, 1).reshape(planes, 1, height, 2 * width))


def apart(x: Tensor, channels: int) -> Tensor:
    """(N, K, H, W) as a longer batch, with so many channels."""
    return x.reshape(x.shape[0] * (fixed(x.shape)[1] // channels), channels, *x.shape[2:])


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
    rows, columns = borders(grid)
    return rows.extended(columns.extended(x))
