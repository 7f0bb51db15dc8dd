"""The shift-invariant transform (à trous): the same filters and gains as the pyramid's, with no subsampling."""

from collections.abc import Sequence

import torch
from torch import Tensor

from qdwt.transform.plan import Level, Plan


def analyse(x: Tensor, plan: Plan) -> list[Tensor]:
    """The bands (B, 6, H, W) of each level, finest first, and then the lowpass (B, H, W)."""
    spectrum, parts = torch.fft.rfft2(x), []
    for level in plan:
        m = _dilated(level.analysis.conj(), level, power=1)
        parts.append(torch.fft.irfft2(spectrum[:, None] * m[1:], x.shape[1:]))
        spectrum = spectrum * m[0]
    return [*parts, torch.fft.irfft2(spectrum, x.shape[1:])]


def synthesise(parts: Sequence[Tensor], plan: Plan, dual: bool) -> Tensor:
    """With `dual` the inverse of `analyse`, by identity summation. Without, its adjoint."""
    *bands, low = parts
    spectrum = torch.fft.rfft2(low)
    for level, band in zip(plan[::-1], bands[::-1], strict=True):
        m = _dilated(level.synthesis, level, power=-1) if dual else _dilated(level.analysis, level, power=1)
        spectrum = spectrum * m[0] + (torch.fft.rfft2(band) * m[1:]).sum(1)
    return torch.fft.irfft2(spectrum, low.shape[1:])


def with_gains(filters: Tensor, power: int = 1) -> Tensor:
    """Filters (7, n, R, C) times a power of the gains that make up for subsampling: 2, and √n for the bands."""
    return torch.cat([filters[:1] * 2.0**power, filters[1:] * filters.shape[1] ** (power / 2)])


def _dilated(filters: Tensor, level: Level, power: int) -> Tensor:
    """m_j(2^depth ω) on the image's half spectrum, with gains."""
    m = with_gains(filters, power).flatten(1)
    return torch.cat([m, m.conj()], 1).index_select(1, level.tiled.flatten()).unflatten(1, level.tiled.shape)
