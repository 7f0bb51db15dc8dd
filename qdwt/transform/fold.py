"""Filtering and subsampling in the frequency domain, in plain torch: one small matrix for each orbit.

Subsampling adds up the members of an orbit, so the spectrum of band j at ω is Σ_k conj(m_j(ω + π_k)) X(ω + π_k), up
to a gain. The lowpass is sampled more densely than a quincunx band, and sums the even and the odd k apart.

Every real FFT keeps torch's default `norm`: with another, a large image can be scaled twice (pytorch/pytorch#169670).
"""

import torch
from torch import Tensor

from qdwt.transform.plan import Level


def fold(spectrum: Tensor, filters: Tensor, level: Level) -> tuple[Tensor, Tensor]:
    """From a half spectrum (B, H, W/2 + 1) to those of the lowpass and of the bands (B, 6, R, C)."""
    n = filters.shape[1]
    x = _gather(spectrum, level.members).conj().resolve_conj()  # conjugating here spares a copy of the filters
    x, m = x.reshape(-1, 1, 4, n // 4, *x.shape[2:]), filters.unflatten(1, (4, n // 4))
    y = x[:, :, 0] * m[:, 0]
    for k in range(1, 4):
        y = torch.addcmul(y, x[:, :, k], m[:, k])
    bands = y[:, 1:, 0] if n == 4 else y[:, 1:, 0] + y[:, 1:, 1]
    return _scatter(y[:, 0].conj() / 2, level.low_sources), bands.conj() / n**0.5


def unfold(low: Tensor, bands: Tensor, filters: Tensor, level: Level) -> Tensor:
    """The adjoint of `fold`, and so its inverse when given the dual filters."""
    n = filters.shape[1]
    x = 2 * _gather(low, level.low_members)[:, None] * filters[0].unflatten(0, (4, n // 4))
    x = x.reshape(-1, *filters.shape[1:])
    for j in range(6):
        x = torch.addcmul(x, bands[:, j, None], filters[j + 1], value=n**0.5)
    return _scatter(x, level.sources)


def to_space(spectrum: Tensor, width: int, twiddle: Tensor | None = None) -> Tensor:
    """The samples, `width` to a row, that have this half spectrum. A `twiddle` puts them on the quincunx lattice."""
    return torch.fft.irfft2(spectrum if twiddle is None else _stagger(spectrum, twiddle), (spectrum.shape[-2], width))


def to_frequency(samples: Tensor, twiddle: Tensor | None = None) -> Tensor:
    """The inverse of `to_space`."""
    spectrum = torch.fft.rfft2(samples)
    return spectrum if twiddle is None else _stagger(spectrum, twiddle.conj())


def _stagger(spectrum: Tensor, twiddle: Tensor) -> Tensor:
    """Shift the odd rows by half a sample. Telling them from the even ones mixes ω1 with ω1 + π."""
    return torch.addcmul(spectrum * twiddle[0], spectrum.roll(spectrum.shape[2] // 2, 2), twiddle[1])


def _gather(spectrum: Tensor, members: Tensor) -> Tensor:
    """A half spectrum at the members of each orbit, (B, n, R, C)."""
    return _mirror(_take(spectrum, members))


def _scatter(x: Tensor, sources: Tensor) -> Tensor:
    """The reverse of `_gather`."""
    return _take(_mirror(x), sources)


def _take(x: Tensor, index: Tensor) -> Tensor:
    return x.reshape(x.shape[0], -1).index_select(1, index.flatten()).reshape(-1, *index.shape)


def _mirror(x: Tensor) -> Tensor:
    """Conjugate the members that a half spectrum holds as their mirror images."""
    half = x.shape[1] // 2
    return torch.cat([x[:, :half], x[:, half:].conj()], 1) if half else x
