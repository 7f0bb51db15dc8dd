"""Differentiable measures of taps (..., 1 + J, n, n), which the searches minimise."""

from functools import cache

import numpy as np
import torch
from scipy.ndimage import distance_transform_edt
from torch import Tensor

from qdwt.banks.geometry import grid, region

#: The bands' places after swapping the axes, and after reversing one. The lowpass is first.
TRANSPOSED, MIRRORED = [0, 6, 5, 4, 3, 2, 1], [0, 3, 2, 1, 6, 5, 4]
_SMOOTHING = 1e-7  # keeps the gradient of an amplitude finite at its zeros


def frequencies(side: int) -> Tensor:
    """A grid that leaves out 0 and π, and so is its own mirror image: reversing it negates it."""
    return (torch.arange(side, dtype=torch.float64) + 0.5) * 2 * torch.pi / side - torch.pi


def waves(w: Tensor, side: int) -> Tensor:
    """exp(-iωt), for each frequency and each tap's distance t from the middle."""
    return torch.exp(-1j * w[:, None] * (torch.arange(side) - (side - 1) / 2))


def wavelets(taps: Tensor) -> Tensor:
    """The lowpass and six wavelets, complex. A complex band's taps are the parts of its wavelet's conjugate."""
    if taps.shape[-3] == len(TRANSPOSED):
        return taps + 0j
    return torch.cat([taps[..., :1, :, :] + 0j, taps[..., 1::2, :, :] - 1j * taps[..., 2::2, :, :]], -3)


def powers(taps: Tensor, w: Tensor) -> Tensor:
    """|m_j|² at the frequencies w × w."""
    filters = wavelets(taps)
    along = waves(w, taps.shape[-1]).to(filters.dtype)
    responses = along @ filters @ along.T / 2
    return responses.real**2 + responses.imag**2


def amplitudes(powers: Tensor) -> Tensor:
    return (powers + _SMOOTHING).sqrt()


@cache
def far_from_regions(side: int) -> np.ndarray:
    """Which points of the `fft2` grid lie more than π/4 outside each of the seven regions: (7, side, side)."""
    margin, regions = side // 8, region(*grid((side, side)))
    distances = np.stack([distance_transform_edt(np.pad(regions != j, margin, "wrap")) for j in range(7)])
    return distances[:, margin:-margin, margin:-margin] > margin


def spectra(taps: Tensor, side: int) -> Tensor:
    """The FFTs of the `wavelets` in a periodic image of `side`."""
    return torch.fft.fft2(wavelets(taps), (side, side))


def impulse_energies(taps: Tensor, levels: int, side: int) -> list[Tensor]:
    """Each level's band energies (2^level, 2^level, 6) for an impulse at each place, in a periodic image of `side`."""
    first, lowpass, energies = spectra(taps, side), torch.ones(side, side), []
    for level in range(levels):
        squeezed = torch.arange(side) * 2**level % side
        filters, period = first[:, squeezed][:, :, squeezed] * lowpass, 2 ** (level + 1)
        lowpass, bands = filters[0], torch.fft.ifft2(filters[1:])
        cosets = (bands.real**2 + bands.imag**2).view(-1, side // period, period, side // period, period)
        energies.append(cosets.sum((1, 3)).permute(1, 2, 0))
    return energies
