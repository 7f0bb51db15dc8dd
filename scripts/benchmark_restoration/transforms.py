"""qdwt's wavelets and their peers behind one interface, and what an impulse tells about each."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from qdwt import QDWT
from qdwt._extras import require
from qdwt.banks import Design
from qdwt.transform.settings import Mode

LEVELS = 4
PERIOD = 2**LEVELS  # a shift by this many pixels only moves the coefficients


class Transform(NamedTuple):
    """From images (B, H, W) to a lowpass and each level's bands (B, directions, h, w), and back."""

    forward: Callable[[Tensor], tuple[Tensor, list[Tensor]]]
    inverse: Callable[[Tensor, list[Tensor]], Tensor]


def ours(wavelet: str | Design | Sequence[str | Design], mode: Mode = "periodic") -> Transform:
    """Its inverse is for images of the size that it was last given."""
    layer, size = QDWT(LEVELS, wavelet, mode=mode), None

    def forward(x: Tensor) -> tuple[Tensor, list[Tensor]]:
        nonlocal size
        coeffs, size = layer(x), x.shape[-2:]
        return coeffs.low, list(coeffs.bands)

    def inverse(low: Tensor, bands: list[Tensor]) -> Tensor:
        return layer.inverse((low, bands), size=size)

    return Transform(forward, inverse)


def dual_tree() -> Transform:
    peer = require("pytorch_wavelets", "benchmarks")
    filters = {"biort": "near_sym_b", "qshift": "qshift_b"}
    analysis, synthesis = peer.DTCWTForward(J=LEVELS, **filters), peer.DTCWTInverse(**filters)

    def forward(x: Tensor) -> tuple[Tensor, list[Tensor]]:
        low, bands = analysis(x[:, None])
        return low, [torch.view_as_complex(band[:, 0].contiguous()) for band in bands]

    def inverse(low: Tensor, bands: list[Tensor]) -> Tensor:
        return synthesis((low, [torch.view_as_real(band)[:, None] for band in bands]))[:, 0]

    return Transform(forward, inverse)


def separable() -> Transform:
    peer = require("pytorch_wavelets", "benchmarks")
    filters = {"wave": "sym4", "mode": "periodization"}
    analysis, synthesis = peer.DWTForward(J=LEVELS, **filters), peer.DWTInverse(**filters)

    def forward(x: Tensor) -> tuple[Tensor, list[Tensor]]:
        low, bands = analysis(x[:, None])
        return low, [band[:, 0] for band in bands]

    def inverse(low: Tensor, bands: list[Tensor]) -> Tensor:
        return synthesis((low, [band[:, None] for band in bands]))[:, 0]

    return Transform(forward, inverse)


def impulse_energies(transform: Transform, side: int) -> list[Tensor]:
    """Each level's band energies (PERIOD, PERIOD, directions), for an impulse at each place in the image's middle."""
    places, rows = torch.arange(PERIOD), []
    for row in range(PERIOD):
        impulses = torch.zeros(PERIOD, side, side)
        impulses[places, side // 2 + row, side // 2 + places] = 1
        rows.append([band.abs().square().sum((-2, -1)) for band in transform.forward(impulses)[1]])
    return [torch.stack(level) for level in zip(*rows, strict=True)]


def noise_variances(energies: list[Tensor]) -> list[Tensor]:
    """The variance (directions, 1, 1) of each level's coefficients for unit white noise, from `impulse_energies`."""
    return [4**level * energy.mean((0, 1))[:, None, None] for level, energy in enumerate(energies, 1)]


def shift_variations(energies: list[Tensor]) -> Tensor:
    """The range of each band's energy over its mean, from `impulse_energies`: all levels in one vector."""
    return torch.cat([(e.amax((0, 1)) - e.amin((0, 1))) / e.mean((0, 1)) for e in energies])


def shift_variation(energies: list[Tensor]) -> float:
    """That of the worst band."""
    return float(shift_variations(energies).max())
