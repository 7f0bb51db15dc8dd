"""Filtering and subsampling in the frequency domain, in plain torch: one small matrix for each orbit.

Subsampling adds up the members of an orbit, so the spectrum of band j at ω is Σ_k conj(m_j(ω + π_k)) X(ω + π_k), up
to a gain. The lowpass is sampled more densely than a quincunx band, and sums the even and the odd k apart.
"""

import torch
from torch import Tensor

from qdwt.transform.plan import Level


def fold(spectrum: Tensor, filters: Tensor, level: Level) -> tuple[Tensor, Tensor]:
    """From a half spectrum (B, H, W/2 + 1) to those of the lowpass and of the bands (B, 6, R, C)."""
    n = filters.shape[1]
    x = _gather(spectrum, level.members).conj().resolve_conj()  # conjugating here spares a copy of the filters
    x, m = x.unflatten(1, (4, n // 4))[:, None], filters.unflatten(1, (4, n // 4))
    y = x[:, :, 0] * m[:, 0]
    for k in range(1, 4):
        y = torch.addcmul(y, x[:, :, k], m[:, k])
    bands = y[:, 1:, 0] if n == 4 else y[:, 1:, 0] + y[:, 1:, 1]
    return _scatter(y[:, 0].conj() / 2, level.low_sources), bands.conj() / n**0.5


def unfold(low: Tensor, bands: Tensor, filters: Tensor, level: Level) -> Tensor:
    """The adjoint of `fold`, and so its inverse when given the dual filters."""
    n = filters.shape[1]
    x = ((2 * _gather(low, level.low_members))[:, None] * filters[0].unflatten(0, (4, n // 4))).flatten(1, 2)
    for j in range(6):
        x = torch.addcmul(x, bands[:, j, None], filters[j + 1], value=n**0.5)
    return _scatter(x, level.sources)


def _gather(spectrum: Tensor, members: Tensor) -> Tensor:
    """A half spectrum at the members of each orbit, (B, n, R, C)."""
    return _mirror(spectrum.flatten(1).index_select(1, members.flatten()).unflatten(1, members.shape))


def _scatter(x: Tensor, sources: Tensor) -> Tensor:
    """The reverse of `_gather`."""
    return _mirror(x).flatten(1).index_select(1, sources.flatten()).unflatten(1, sources.shape)


def _mirror(x: Tensor) -> Tensor:
    """Conjugate the members that a half spectrum holds as their mirror images."""
    half = x.shape[1] // 2
    return torch.cat([x[:, :half], x[:, half:].conj()], 1) if half else x
