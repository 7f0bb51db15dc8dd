"""Estimating the level of white noise."""

import math

import numpy as np
import torch
from scipy.fft import dct
from torch import Tensor
from torch.nn import functional as F

from qdwt._torch.arrays import Images, from_array, like_input
from qdwt._torch.dtypes import working
from qdwt._torch.fx import fx_leaf
from qdwt._torch.precision import exact_matmul, full_precision
from qdwt.denoising.inputs import as_batch
from qdwt.denoising.memory import images_at_once, pixels_at_once
from qdwt.denoising.tensors import constant, with_range

_SIDE = 8
_BLOCKS = 20_000  # in a channel; larger images are sampled more thinly
_FLAT_PATCHES = 4  # a block with this many constant 3×3 patches lies partly in a flat area
_MARGIN = 8  # pixels; blocks this near to it do not count either, which leaves none on a page of clean text
_ENOUGH = 16  # blocks; with fewer away from flat areas, the picture is a drawing, and all of them count


@fx_leaf
def estimate_sigma(x: Images) -> Images:
    """The standard deviation of the white noise in each image, on the scale of `x`.

    It is measured in the highest third of the frequencies of 8×8 blocks. The blocks are the quarter with the least
    detail at the other frequencies, where the noise is independent, so that choosing them does not bias the result.
    Flat areas and missing pixels are passed over. A camera's noise is not white, and reads too low here.

    Args:
        x: a float or complex tensor or NumPy array, (H, W) or (..., C, H, W). An image's channels share one level.

    Returns:
        A tensor or an array, as `x` is, of shape (...): float64 if `x` has double precision, otherwise float32.

    >>> x = 0.1 * torch.randn(256, 256, generator=torch.Generator().manual_seed(0))
    >>> round(estimate_sigma(x).item(), 2)
    0.1
    """
    batch = as_batch(from_array(x))
    parts = [batch.real, batch.imag] if batch.is_complex() else [batch]
    count = images_at_once(batch.shape[2:], pixels_at_once(batch))
    with full_precision(batch):
        sigmas = [torch.cat([white_sigma(with_range(chunk)) for chunk in part.split(count)]) for part in parts]
    sigma = torch.hypot(*sigmas) if batch.is_complex() else sigmas[0]
    return like_input(sigma.to(working(batch.real.dtype)).reshape(x.shape[:-3]), x)


def white_sigma(x: Tensor) -> Tensor:
    """`estimate_sigma` of real images (B, C, H, W)."""
    if len(x) == 0 or x.shape[2:] == (1, 1):
        return x.new_zeros(len(x), dtype=working(x.dtype))
    height, width = (min(side, _SIDE) for side in x.shape[2:])
    step = max(_SIDE // 2, math.isqrt(x.shape[2] * x.shape[3] // _BLOCKS))
    grid = x.unfold(2, height, step).unfold(3, width, step).to(working(x.dtype))  # (B, C, rows, columns, 8, 8)
    blocks = grid.flatten(4).flatten(1, 3)
    known = blocks.isfinite()
    usable = _away_from_flat_areas(grid, step) & (2 * known.sum(2) > height * width)
    usable = usable | (usable.sum(1, keepdim=True) < _ENOUGH) & (known.any(2) | ~known.any((1, 2))[:, None])

    spectra, scale = _spectra(blocks, known, constant(_cosines(height, width).T, blocks))
    count = math.ceil(spectra.shape[2] / 3)
    order = spectra[..., 2:-count].square().sum(2).argsort(dim=1, stable=True)  # the first two hold the block's slope
    # Clipped blocks look calm because they have lost some of their noise, so they come late, and unusable ones last.
    lateness = torch.where(usable, _is_clipped(blocks, known & usable[..., None]).long(), 2)
    order = order.gather(1, lateness.gather(1, order).argsort(dim=1, stable=True))

    calm = (usable.sum(1, keepdim=True) + 3) // 4
    norms = torch.linalg.vector_norm(spectra[..., -count:], dim=2).gather(1, order)
    norms = torch.where(torch.arange(norms.shape[1], device=x.device) < calm, norms, math.inf)
    median_of_chi = math.sqrt(count * (1 - 2 / (9 * count)) ** 3)  # the Wilson-Hilferty approximation
    return scale * norms.sort(dim=1).values.gather(1, (calm - 1) // 2)[:, 0] / median_of_chi


def _spectra(blocks: Tensor, known: Tensor, cosines: Tensor) -> tuple[Tensor, Tensor]:
    """Each block's spectrum, with the energy that it would have with no pixel missing, and each image's unit."""
    least = torch.where(known, blocks, math.inf).amin(2, keepdim=True).detach()
    heights = torch.where(known, blocks - least, 0)  # exactly 0 where it is flat
    share = known.to(blocks.dtype).mean(2, keepdim=True).clamp_min(1 / blocks.shape[2])
    heights = torch.where(known, heights, heights.mean(2, keepdim=True) / share)
    scale = heights.detach().mean((1, 2)).clamp_min(torch.finfo(blocks.dtype).tiny ** 0.75)  # or squares could vanish
    return exact_matmul(heights, cosines) / (scale.view(-1, 1, 1) * share.sqrt()), scale


def _away_from_flat_areas(grid: Tensor, step: int) -> Tensor:
    """(B, blocks): False in and beside frames, bars and masks of any value."""
    if min(grid.shape[4:]) < 3:
        flat = (grid == grid[..., :1, :1]).flatten(4).all(4)
    else:
        in_row = (grid[..., :-2] == grid[..., 1:-1]) & (grid[..., 1:-1] == grid[..., 2:])
        below = in_row[..., :-1, :] & in_row[..., 1:, :] & (grid[..., :-1, 1:-1] == grid[..., 1:, 1:-1])
        flat = (below[..., :-1, :] & below[..., 1:, :]).sum((4, 5)) >= _FLAT_PATCHES
    reach = _MARGIN // step
    return F.max_pool2d(flat.to(grid.dtype), 2 * reach + 1, 1, reach).flatten(1) == 0


def _is_clipped(blocks: Tensor, counted: Tensor) -> Tensor:
    least = torch.where(counted, blocks, math.inf).amin((1, 2), keepdim=True)
    greatest = torch.where(counted, blocks, -math.inf).amax((1, 2), keepdim=True)
    return ((blocks == least) | (blocks == greatest)).sum(2) > _SIDE


def _cosines(height: int, width: int) -> np.ndarray:
    """The rows of the orthonormal 2-D DCT by rising frequency, without the constant one."""
    rows, columns = (dct(np.eye(side), axis=0, norm="ortho") for side in (height, width))
    frequency = np.add.outer(np.arange(height) / height, np.arange(width) / width)
    return np.kron(rows, columns)[frequency.argsort(axis=None, kind="stable")[1:]]
