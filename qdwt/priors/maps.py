"""Linear operators on maps (N, C, h, w), each with its adjoint. They follow their input's dtype and device.

Maps are channels-last in memory, and so are the weights (outputs, rows, columns, inputs).
"""

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt._torch.indexing import add_at, mirror_index
from qdwt._torch.precision import exact_conv2d
from qdwt.banks.geometry import Shape

TAPS = 8  # on each side of a filter
REACH = TAPS // 2 - 1  # beyond its cell of 2×2 samples


def convolve(x: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
    """A 1×1 or 3×3 convolution keeps the size, and a 2×2 one halves it."""
    size, bias = weight.shape[1], None if bias is None else bias.to(x)
    return F.conv2d(x, _first(weight.to(x)), bias, stride=2 - size % 2, padding=(size - 1) // 2)


def convolve_adjoint(x: Tensor, weight: Tensor) -> Tensor:
    if weight.shape[1] == 2:
        return F.conv_transpose2d(x, _first(weight.to(x)), stride=2)
    return convolve(x, _transposed(weight))


def respond(x: Tensor, filters: Tensor, cells: Shape) -> tuple[Tensor, Tensor]:
    """Of images (N, H, W), mirrored at their borders: what the filters give for each cell, and the next coarser images.

    The filters (C, TAPS, TAPS) lose their means.
    """
    for dim, count in zip((1, 2), cells, strict=True):
        margins = x.index_select(dim, _sources(x.shape[dim], count, x.device))
        x = torch.cat([margins.narrow(dim, 0, REACH), x, margins.narrow(dim, REACH, margins.shape[dim] - REACH)], dim)
    responses = exact_conv2d(_first(_to_cells(x)), _first(_zero_mean(filters.to(x))))
    return responses, _halved(_halved(x[:, 2:-2, 2:-2]).mT).mT


def respond_adjoint(responses: Tensor, coarser: Tensor | None, filters: Tensor, size: Shape) -> Tensor:
    cells = responses.shape[2:]
    weight = _first(_transposed(_zero_mean(filters.to(responses))))
    x = _from_cells(F.conv2d(responses, weight, padding=REACH).permute(0, 2, 3, 1))
    if coarser is not None:
        x = x + F.pad(_doubled(_doubled(coarser).mT).mT, (2, 2, 2, 2))
    for dim, count, length in zip((1, 2), cells, size, strict=True):
        before, inside, after = x.split([REACH, length, x.shape[dim] - REACH - length], dim)
        x = add_at(inside, dim, _sources(length, count, x.device), torch.cat([before, after], dim))
    return x


def _sources(length: int, cells: int, device: torch.device) -> Tensor:
    """The samples that the two margins mirror."""
    before, after = torch.arange(-REACH, 0, device=device), torch.arange(length, 2 * cells + REACH, device=device)
    return mirror_index(torch.cat([before, after]), length)


def _halved(x: Tensor) -> Tensor:
    """Every second result of the lowpass (1, 3, 3, 1) / 8, down the columns."""
    return torch.lerp(x[:, :-3:2] + x[:, 3::2], x[:, 1:-2:2] + x[:, 2:-1:2], 0.75) / 2


def _doubled(x: Tensor) -> Tensor:
    """The adjoint of `_halved`."""
    x = F.pad(x / 2, (0, 0, 1, 1))
    return torch.stack([torch.lerp(x[:, :-1], x[:, 1:], share) for share in (0.25, 0.75)], 2).flatten(1, 2)


def _to_cells(x: Tensor) -> Tensor:
    """(N, 2 h, 2 w) as (N, h, w, 4)."""
    return x.unflatten(2, (-1, 2)).unflatten(1, (-1, 2)).transpose(2, 3).flatten(3)


def _from_cells(x: Tensor) -> Tensor:
    return x.unflatten(3, (2, 2)).transpose(2, 3).flatten(3).flatten(1, 2)


def _zero_mean(filters: Tensor) -> Tensor:
    return _to_cells(filters - filters.mean((1, 2), keepdim=True))


def _first(x: Tensor) -> Tensor:
    """A view with the channels first, as torch wants them."""
    return x.permute(0, 3, 1, 2)


def _transposed(weight: Tensor) -> Tensor:
    return weight.flip(1, 2).transpose(0, 3).contiguous()
