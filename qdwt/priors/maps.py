"""Linear operators on channels-last maps (N, h, w, C), each with its adjoint. They follow their input's dtype."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from qdwt._torch.precision import exact_conv2d
from qdwt.banks.geometry import Shape

DIRECTIONS = 6  # of the complex wavelet
MARGIN = 16  # pixels of mirror image before an image's first row and column, and at least as many after its last


class Conv(nn.Module):
    """A 1×1 or 3×3 convolution that keeps the size."""

    def __init__(self, inputs: int, outputs: int, size: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.zeros(outputs, size, size, inputs))
        self.bias = nn.Parameter(torch.zeros(outputs))

    def forward(self, x: Tensor) -> Tensor:
        weight, bias = self.weight.to(x), self.bias.to(x)
        return F.linear(x, weight.flatten(1), bias) if weight.shape[1] == 1 else _convolve(x, weight, bias, 1)

    def adjoint(self, x: Tensor) -> Tensor:
        """Without the bias."""
        weight = self.weight.to(x)
        return x @ weight.flatten(1) if weight.shape[1] == 1 else _convolve(x, _transposed(weight), None, 1)


class Responses(nn.Module):
    """One level's pairs of filters, with a response of each for every cell of `stride`×`stride` pixels.

    The first six pairs are the real and imaginary parts of the wavelet's subbands, times a gain. With more pairs than
    that, each filter also has a learned kernel, three cells wide, whose mean is zero.
    """

    def __init__(self, stride: int, pairs: int) -> None:
        super().__init__()
        self.stride = stride
        self.gains = nn.Parameter(torch.zeros(DIRECTIONS))
        self.kernels = nn.Parameter(torch.zeros(2 * pairs, 3, 3, stride**2)) if pairs > DIRECTIONS else None

    def forward(self, extended: Tensor, bands: Tensor, cells: Shape) -> Tensor:
        """(N, *cells, 2, pairs), from images (N, H, W) with their margins, and this level's subbands of those."""
        rows, columns = self._cells(cells)
        subbands = torch.view_as_real(bands[..., rows, columns]).permute(0, 2, 3, 4, 1)
        subbands = subbands * self.gains.to(subbands)
        if self.kernels is None:
            return subbands.contiguous()
        rows, columns = self._pixels(cells)
        blocks = extended[:, rows, columns].unflatten(2, (-1, self.stride)).unflatten(1, (-1, self.stride))
        blocks, kernels = blocks.transpose(2, 3).flatten(3), _zero_mean(self.kernels.to(extended))
        pairs = _last(exact_conv2d(_first(blocks), _first(kernels))).unflatten(3, (2, -1))
        pairs[..., :DIRECTIONS].add_(subbands)
        return pairs

    def adjoint(self, pairs: Tensor, padded: Shape) -> tuple[Tensor | None, Tensor]:
        """What `pairs` give back to images of the size `padded`, and to their subbands."""
        cells = pairs.shape[1], pairs.shape[2]
        subbands = (pairs[..., :DIRECTIONS] * self.gains.to(pairs)).permute(0, 4, 1, 2, 3)
        bands = torch.view_as_complex(subbands.clone(memory_format=torch.contiguous_format))
        bands = _placed(bands, *self._cells(cells), (padded[0] // self.stride, padded[1] // self.stride))
        if self.kernels is None:
            return None, bands
        blocks = _convolve(pairs.flatten(3), _transposed(_zero_mean(self.kernels.to(pairs))), None, 2)
        pixels = blocks.unflatten(3, (self.stride, self.stride)).transpose(2, 3).flatten(3).flatten(1, 2)
        return _placed(pixels, *self._pixels(cells), padded), bands

    def _cells(self, cells: Shape) -> tuple[slice, slice]:
        """Those over the image."""
        first = MARGIN // self.stride
        return slice(first, first + cells[0]), slice(first, first + cells[1])

    def _pixels(self, cells: Shape) -> tuple[slice, slice]:
        """Those that the kernels reach. Each kernel is centred on its cell, as a wavelet is."""
        first = MARGIN + 1 - 3 * self.stride // 2
        return slice(first, first + (cells[0] + 2) * self.stride), slice(first, first + (cells[1] + 2) * self.stride)


def doubled(x: Tensor, cells: Shape) -> Tensor:
    """Each cell, repeated over its four cells of the next finer level."""
    return _last(F.interpolate(_first(x), scale_factor=2))[:, : cells[0], : cells[1]]


def doubled_adjoint(x: Tensor) -> Tensor:
    return _last(F.avg_pool2d(_first(x), 2, ceil_mode=True, divisor_override=1))


def _convolve(x: Tensor, weight: Tensor, bias: Tensor | None, padding: int) -> Tensor:
    return _last(F.conv2d(_first(x), _first(weight), bias, padding=padding))


def _first(x: Tensor) -> Tensor:
    """A view with the channels first, as torch wants them."""
    return x.permute(0, 3, 1, 2)


def _last(x: Tensor) -> Tensor:
    return x.permute(0, 2, 3, 1)


def _transposed(weight: Tensor) -> Tensor:
    return weight.flip(1, 2).transpose(0, 3).contiguous()


def _zero_mean(kernels: Tensor) -> Tensor:
    return kernels - kernels.mean((1, 2, 3), keepdim=True)


def _placed(x: Tensor, rows: slice, columns: slice, size: Shape) -> Tensor:
    """The adjoint of taking these rows and columns from (..., *size)."""
    return F.pad(x, (columns.start, size[1] - columns.stop, rows.start, size[0] - rows.stop))
