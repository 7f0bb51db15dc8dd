"""Pixels far outside the range of their surroundings: hot pixels, which are replaced, and peaks, which are compressed.

A star may be a million times brighter than the noise. The tails of its wavelet coefficients would then cover the
whole image, so the networks get the logarithm of whatever rises far above the local background. This comes before the
noise is known, so heights are measured in *excursions*: how far the brightest pixel of a cell lies above the cell's
mean, in the calmest cell nearby.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt._torch.dtypes import working
from qdwt._torch.tracing import can_be_read
from qdwt.denoising.memory import TILE, strips
from qdwt.denoising.tensors import fill_missing

_CELL = 8  # pixels
_NEARBY = 5  # cells; anything narrower than this may be a peak
_GAUSSIAN_EXCURSION = 1.7  # in sigmas
_KNEE_RANGE = (32, 512)  # excursions above the background at which compression starts
_CEILING = 16  # knees; the networks see nothing of what is higher, so those pixels keep their values
_LOW_KNEE = 4  # excursions; it applies around peaks that reach the ceiling, so that they ring no more than faint ones
_HOT = 3.2  # excursions by which a hot pixel exceeds its neighbours, at least
_CROSSTALK = 0.05  # the share of that height which a hot pixel may show in another colour


class Background(NamedTuple):
    """For each cell of each channel, (B, C, h, w)."""

    low: Tensor  # the range of values once peaks are taken away
    high: Tensor
    knee: Tensor  # values further than this outside that range are compressed


class Outliers(NamedTuple):
    """What is done about them in whole images. Each method takes a window, and where it lies."""

    background: Background | None = None
    excursion: Tensor | None = None  # (B, 3, h, w), if hot pixels are looked for

    def compress(self, x: Tensor, rows: slice, columns: slice) -> Tensor:
        """Pixels within the knee stay exactly as they are."""
        if self.background is None:
            return x
        low, high, knee = (_under(part, rows, columns) for part in self.background)
        within = torch.maximum(torch.minimum(x, high + knee), low - knee)
        excess = (x - within) / knee
        return within + knee * excess.sign() * excess.abs().clamp_max(_CEILING - 1).log1p()

    def expand(self, change: Tensor, compressed: Tensor, rows: slice, columns: slice) -> Tensor:
        """A small change of compressed pixels, as a change of the pixels themselves."""
        if self.background is None:
            return change
        low, high, knee = (_under(part, rows, columns) for part in self.background)
        excess = torch.maximum(compressed - high, low - compressed) / knee - 1
        headroom = math.log(_CEILING) - excess
        return change * excess.clamp_min(0.0).exp() * headroom.clamp(0.0, 1.0)

    def repair(self, x: Tensor, rows: slice, columns: slice) -> Tensor:
        """Replace each pixel that stands out in one colour alone, which no lens would draw."""
        if self.excursion is None or min(x.shape[2:]) < 2:
            return x
        padded = torch.cat([x[:, :, 1:2], x, x[:, :, -2:-1]], dim=2)
        padded = torch.cat([padded[..., 1:2], padded, padded[..., -2:-1]], dim=3)
        top, bottom = _greatest_neighbour(padded), -_greatest_neighbour(-padded)
        usual, clearance, excursion = (top + bottom) / 2, x - top, _under(self.excursion, rows, columns)
        in_others = torch.maximum(clearance.roll(1, 1), clearance.roll(2, 1))
        is_alone = in_others < _CROSSTALK * clearance + excursion.amin(1, keepdim=True)
        return torch.where((x - usual > _HOT * excursion) & (clearance > top - bottom) & is_alone, usual, x)


NO_OUTLIERS = Outliers()


def find_outliers(x: Tensor, sigma: Tensor | None = None, pixels: int = TILE**2, *, local: bool = False) -> Outliers:
    """Of grey or RGB images. Given the `sigma` (B, 1, 1, 1) of their noise, no pixel is taken for a hot one.

    If `local`, only the surroundings of a pixel decide, so that a part of an image is treated as it is in the whole.
    """
    parts = (x[:, :, rows].to(working(x.dtype)) for rows in strips(x, x.shape[2], _CELL, pixels))
    cells = [_measure_cells(fill_missing(part)) for part in parts]
    least, mean, greatest = torch.cat(cells, dim=3)
    vast = torch.finfo(mean.dtype).max ** 0.75  # for cells that say nothing about the noise, such as flat ones
    if sigma is None:
        excursion = _least_nearby(torch.where((least < mean) & (mean < greatest), greatest - mean, vast))
    else:
        excursion = torch.where(sigma > 1 / vast, _GAUSSIAN_EXCURSION * sigma, vast).expand_as(mean)

    low = _without_pits(_without_peaks(least))
    high = torch.maximum(_without_peaks(greatest), low)
    # What stays within the contrast of the image's wide structures is ordinary detail, as all of a photograph is.
    if local:
        highest, lowest = high.amax(1, keepdim=True), low.amin(1, keepdim=True)
        contrast = _most_nearby(_most_nearby(highest)) - _least_nearby(_least_nearby(lowest))
    else:
        contrast = high.amax((1, 2, 3), keepdim=True) - low.amin((1, 2, 3), keepdim=True)
    lowest_knee, highest_knee = (count * _most_nearby(excursion) for count in _KNEE_RANGE)
    knee = torch.maximum(torch.minimum(contrast, highest_knee), lowest_knee)
    heights = torch.maximum(greatest - high, low - least) / knee
    has_no_peaks = can_be_read(heights) and not (heights > 1).any()
    knee = torch.where(_most_nearby(heights) > _CEILING, _LOW_KNEE * _most_nearby(excursion), knee)
    return Outliers(
        background=None if has_no_peaks else Background(low, high, knee),
        excursion=excursion if sigma is None and x.shape[1] == 3 else None,
    )


def _measure_cells(x: Tensor) -> Tensor:
    """The least, mean and greatest value (3, B, C, h, w) of each cell."""
    x = F.pad(x, (0, -x.shape[3] % _CELL, 0, -x.shape[2] % _CELL), "replicate")
    lines = x.unflatten(2, (-1, _CELL))
    least, greatest = (extreme(extreme(lines, 3).unflatten(3, (-1, _CELL)), 4) for extreme in (torch.amin, torch.amax))
    return torch.stack([least, lines.mean(3).unflatten(3, (-1, _CELL)).mean(4), greatest])


def _under(cells: Tensor, rows: slice, columns: slice) -> Tensor:
    """The value at each pixel of a window."""
    for dim, span in ((3, columns), (2, rows)):
        positions = torch.arange(span.start, span.stop, span.step or 1, device=cells.device)
        cells = cells.index_select(dim, (positions // _CELL).clamp_max(cells.shape[dim] - 1))
    return cells


def _greatest_neighbour(x: Tensor) -> Tensor:
    beside = torch.maximum(x[..., :-2], x[..., 2:])
    in_row = torch.maximum(beside, x[..., 1:-1])
    return torch.maximum(torch.maximum(in_row[:, :, :-2], in_row[:, :, 2:]), beside[:, :, 1:-1])


def _without_peaks(cells: Tensor) -> Tensor:
    """A morphological opening."""
    return _most_nearby(_least_nearby(cells))


def _without_pits(cells: Tensor) -> Tensor:
    return -_without_peaks(-cells)


def _most_nearby(cells: Tensor) -> Tensor:
    return F.max_pool2d(cells, _NEARBY, 1, _NEARBY // 2)


def _least_nearby(cells: Tensor) -> Tensor:
    return -_most_nearby(-cells)
