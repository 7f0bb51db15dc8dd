"""Finding the noise in whole images, a strip at a time."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt._torch.dtypes import working
from qdwt.denoising.estimate.blocks import BLOCK, Blocks, measure_blocks
from qdwt.denoising.estimate.outliers import NO_OUTLIERS, Outliers
from qdwt.denoising.estimate.summary import Summary, summarise
from qdwt.denoising.estimate.tones import Tones
from qdwt.denoising.memory import TILE, strips
from qdwt.denoising.tensors import fill_missing, mirror


def survey(x: Tensor, tones: Tones | None = None, outliers: Outliers = NO_OUTLIERS, pixels: int = TILE**2) -> Summary:
    """Of grey or RGB images (B, C, H, W). Pixels beyond the last whole block are left out."""
    for dim in (2, 3):
        if x.shape[dim] < BLOCK:
            x = mirror(x, (0, BLOCK - x.shape[dim]), dim)
    height, width = (side // BLOCK * BLOCK for side in x.shape[2:])
    measured, missing = [], []
    for rows in strips(x, height, BLOCK, pixels):
        strip = x[..., rows, :width]
        values = outliers.compress(fill_missing(strip.to(working(x.dtype))), rows, slice(0, width))
        if tones is not None:
            values = torch.where(tones.toned, values.mean(1, keepdim=True), values)
        measured.append(measure_blocks(values))
        missing.append(1 - F.avg_pool2d(strip.isfinite().to(values.dtype), BLOCK).mean(1, keepdim=True))
    blocks = Blocks(*(torch.cat(parts, dim=2) for parts in zip(*measured, strict=True)))
    return summarise(blocks, torch.cat(missing, dim=2))


def outside_bars(x: Tensor) -> Tensor:
    """(B, 1, H, W): False in the rows and columns that have one value from end to end, and so no noise."""
    flat_rows, flat_columns = (
        (x.amax(dim, keepdim=True) == x.amin(dim, keepdim=True)).all(1, keepdim=True) & (x.shape[dim] >= BLOCK)
        for dim in (3, 2)
    )
    return ~(flat_rows | flat_columns)


def varied_channels(x: Tensor) -> Tensor:
    """(B, C, 1, 1): False for a channel of one value, as in a picture of two stains."""
    return x.amax((2, 3), keepdim=True) != x.amin((2, 3), keepdim=True)


def is_varied(x: Tensor) -> bool:
    """Whether any channel of the images has two different finite values. This waits for the device."""
    least = x.nan_to_num(math.inf, math.inf, math.inf).amin((2, 3))
    return bool((least < x.nan_to_num(-math.inf, -math.inf, -math.inf).amax((2, 3))).any())
