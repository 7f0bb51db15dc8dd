"""Giving the FFT borders that do not ring."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt._torch.indexing import mirror_index
from qdwt._torch.precision import exact_matmul
from qdwt.denoising.tensors import constant, mirror

_STRIP = 8  # pixels over which an edge's level is averaged
_SLOPE_STRIP, _LAG = 32, 4  # its slope is the median of so many differences, of pixels this far apart
_FIT_STRIP, _REACH = 40, 20  # a smooth edge is fitted this far inwards, and this far to either side
_LEAST_EXPONENT = -40.0  # anything smaller only makes denormal numbers, which are slow


def mirror_with_slope(x: Tensor, added: tuple[int, int], dim: int) -> Tensor:
    """Mirror images (B, C, H, W) along `dim`, 2 or 3, but let the slope at each edge run on.

    A plain mirror folds a gradient into a crease, which a denoiser would round off.
    """
    length = x.shape[dim]
    if length < _STRIP or added == (0, 0):
        return mirror(x, added, dim)
    lines = x.movedim(dim, 2)
    first, last = lines[:, :, :_FIT_STRIP], lines[:, :, -_FIT_STRIP:]
    before = _refined(_median_slope(lines[:, :, : _SLOPE_STRIP + _LAG]), first)
    after = -_refined(-_median_slope(lines[:, :, -_SLOPE_STRIP - _LAG :]), last.flip(2))
    positions = torch.arange(-added[0], length + added[1], device=x.device)[:, None]
    distances = (positions - mirror_index(positions, length)).to(x.dtype)
    ramps = distances[: added[0]] * before, distances[added[0] + length :] * after
    head, _, tail = mirror(x, added, dim).split((added[0], length, added[1]), dim)
    return torch.cat([head + ramps[0].movedim(2, dim), x, tail + ramps[1].movedim(2, dim)], dim)


def _median_slope(strip: Tensor) -> Tensor:
    """One slope (B, C, 1, 1) down a whole strip: a median, so that a step is not taken for one."""
    profile = strip.mean(3)
    slopes = (profile[..., _LAG:] - profile[..., :-_LAG]) / _LAG
    # `Tensor.median` is not deterministic on CUDA, and not in ONNX.
    return slopes.topk((slopes.shape[2] + 1) // 2, largest=False).values[..., -1:, None]


def _refined(slope: Tensor, strip: Tensor) -> Tensor:
    """`slope`, but where the strip is smooth under its noise, the slope at each place along its first row."""
    if strip.shape[2] < _FIT_STRIP:
        return slope
    profiles = F.avg_pool2d(strip - strip[:, :, :1], (1, 2 * _REACH + 1), 1, (0, _REACH), count_include_pad=False)
    misses = exact_matmul(constant(_OFF_PARABOLA, strip), profiles).abs().mean(2, keepdim=True)
    noise = profiles.diff(n=2, dim=2).abs().mean(2, keepdim=True) / math.sqrt(6)
    smoothness = (3 - 1.25 * misses / noise.clamp_min(torch.finfo(strip.dtype).tiny ** 0.5)).clamp(0.0, 1.0)
    return slope + smoothness * (exact_matmul(constant(_TO_SLOPE, strip), profiles) - slope)


def make_periodic(tiles: Tensor, strip: int = _STRIP) -> Tensor:
    """Subtract the smooth image that closes the steps between opposite edges, which would ring (Moisan, 2011).

    The steps are measured on a `strip` of several lines, so that what is subtracted holds next to no noise.
    """
    return tiles - _closing_image(tiles, strip) - _closing_image(tiles.mT, strip).mT


def _closing_image(tiles: Tensor, strip: int) -> Tensor:
    """The harmonic image that has the step between the first and last rows: each wave along it fades inwards."""
    height, width = tiles.shape[-2:]
    step = tiles[..., -strip:, :].mean(-2, keepdim=True) - tiles[..., :strip, :].mean(-2, keepdim=True)
    rows = torch.arange(height, dtype=tiles.dtype, device=tiles.device)[:, None] + 0.5
    sines = (torch.arange(1, width // 2 + 1, dtype=tiles.dtype, device=tiles.device) * (math.pi / width)).sin()
    cosh = (1 + sines.square()).sqrt()
    rate = 2 * (sines + cosh).log()

    def fade(distance: Tensor | int) -> Tensor:
        return (-rate * distance).clamp_min(_LEAST_EXPONENT).exp()

    waves = (fade(height - rows) - fade(rows)) / (2 * cosh * (1 - fade(height)))
    gains = torch.cat([rows / height - 0.5, waves], dim=1)
    return torch.fft.irfft(torch.view_as_complex(torch.view_as_real(torch.fft.rfft(step)) * gains[..., None]), width)


def _fits() -> tuple[np.ndarray, np.ndarray]:
    """Matrices that give a profile's slope at its start, and what a parabola leaves of it.

    A fitted line's slope is that of the middle, and a parabola's is noisy, so the slope is a blend of the two.
    """
    powers = np.vander(np.arange(_FIT_STRIP) + 0.5, 3, increasing=True)
    line, parabola = np.linalg.pinv(powers[:, :2]), np.linalg.pinv(powers)
    return (2 * line[1:2] + parabola[1:2]) / 3, np.eye(_FIT_STRIP) - powers @ parabola


_TO_SLOPE, _OFF_PARABOLA = _fits()
