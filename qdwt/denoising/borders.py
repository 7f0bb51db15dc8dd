"""Giving the FFT borders that do not ring."""

import math

import torch
from torch import Tensor

from qdwt.transform.borders import mirror_index

_STRIP = 8  # pixels over which an edge's level is averaged
_SLOPE_STRIP = 32  # pixels over which its slope is measured


def extend(x: Tensor, added: tuple[int, int], dim: int) -> Tensor:
    """Mirror images (B, C, H, W) by `added` pixels before and after `dim`, 2 or 3, but let each edge's slope run on.

    A plain mirror folds a gradient into a crease, which a denoiser would round off.
    """
    length = x.shape[dim]
    positions = torch.arange(-added[0], length + added[1], device=x.device)
    source = mirror_index(positions, length)
    mirrored = x.index_select(dim, source)
    if length < _STRIP:
        return mirrored
    profile, lag = x.mean(5 - dim), _STRIP // 2
    slopes = (profile[..., lag:] - profile[..., :-lag]) / lag
    first = slopes[..., :_SLOPE_STRIP].median(-1, keepdim=True).values  # a median, so that a step is not a slope
    last = slopes[..., -_SLOPE_STRIP:].median(-1, keepdim=True).values
    return mirrored + (torch.where(positions < 0, first, last) * (positions - source)).unsqueeze(5 - dim)


def make_periodic(tiles: Tensor, strip: int = _STRIP) -> Tensor:
    """Subtract the smooth image that closes the steps between opposite edges, which would ring (Moisan, 2011).

    The steps are measured on a `strip` of several lines, so that what is subtracted holds next to no noise.
    """
    height, width = tiles.shape[-2:]
    down = tiles[..., -strip:, :].mean(-2, keepdim=True) - tiles[..., :strip, :].mean(-2, keepdim=True)
    across = tiles[..., -strip:].mean(-1, keepdim=True) - tiles[..., :strip].mean(-1, keepdim=True)
    w1 = 2 * math.pi * torch.fft.fftfreq(height, dtype=tiles.dtype, device=tiles.device)[:, None]
    w2 = 2 * math.pi * torch.fft.rfftfreq(width, dtype=tiles.dtype, device=tiles.device)
    steps = torch.fft.rfft(down) * (1 - (1j * w1).exp()) + torch.fft.fft(across, dim=-2) * (1 - (1j * w2).exp())
    laplacian = -4 * ((w1 / 2).sin().square() + (w2 / 2).sin().square())
    laplacian[0, 0] = 1  # the steps have no mean
    return tiles - torch.fft.irfft2(steps / laplacian, (height, width))
