"""The engine in plain torch: one small matrix for each orbit. It runs anywhere, and autograd can follow each step.

Subsampling adds up the members of an orbit, so the spectrum of band j at ω is Σ_k conj(m_j(ω + π_k)) X(ω + π_k), up
to a gain. The lowpass is sampled more densely than a quincunx band, and sums the even and the odd k apart.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from qdwt._torch.private import is_transformed
from qdwt.transform.fourier.geometry import Padding, pad, unpad
from qdwt.transform.fourier.plain import pieces, pyramid
from qdwt.transform.fourier.plain.spectra import conjugate, gather, multiplicity, scatter

QUINCUNX = 8  # the members of an orbit; the dyadic lattice has 4
PIECE = 1 << 20  # pixels


def prepare(filters: Tensor, width: int) -> Tensor:
    return filters


def analyse(x: Tensor, filters: Sequence[Tensor], padding: Padding, paired: Sequence[bool]) -> list[Tensor]:
    return pieces.in_pieces(
        lambda one: pyramid.descend(pad(one[0], padding), filters, paired, fold), [x], filters, padding, PIECE
    )


def synthesise(parts: Sequence[Tensor], filters: Sequence[Tensor], padding: Padding) -> Tensor:
    return pieces.in_pieces(
        lambda piece: [unpad(pyramid.ascend(piece, filters, unfold), padding)], parts, filters, padding, PIECE
    )[0]


def fold(spectrum: Tensor, filters: Tensor) -> tuple[Tensor, Tensor]:
    """From a half spectrum (B, H, W/2 + 1) to those of the lowpass and of the bands (B, J, R, C)."""
    (_, n, rows, columns), width = filters.shape, 2 * (spectrum.shape[2] - 1)
    x = conjugate(gather(spectrum, n, columns))  # conjugating here spares a copy of the filters
    x, m = x.reshape(-1, 1, 4, n // 4, rows, columns), filters.reshape(-1, 4, n // 4, rows, columns)
    y = x[:, :, 0] * m[:, 0]
    for k in range(1, 4):
        y = _add_product(y, x[:, :, k], m[:, k])
    low = scatter(conjugate(y[:, 0]) / 2, width // 2)
    if n == QUINCUNX:
        return low, stagger(conjugate(y[:, 1:, 0] + y[:, 1:, 1]) / n**0.5, 4 * math.pi / width)
    return low, conjugate(y[:, 1:, 0]) / n**0.5


def unfold(low: Tensor, bands: Tensor, filters: Tensor, width: int) -> Tensor:
    """The adjoint of `fold`, for images of this width."""
    (_, n, rows, columns), (lowpass, *bandpasses) = filters.shape, filters.unbind()
    if n == QUINCUNX:
        bands = stagger(bands, -4 * math.pi / width)
    x = 2 * gather(low, n // 4, columns)[:, None] * lowpass.reshape(4, n // 4, rows, columns)
    x = x.reshape(-1, n, rows, columns)
    for j, m in enumerate(bandpasses):
        x = _add_product(x, bands[:, j, None], m, gain=n**0.5)
    return scatter(x, width)


def filter_gradients(x: Tensor, parts: Sequence[Tensor], filters: Sequence[Tensor], padding: Padding) -> list[Tensor]:
    """The gradient of ⟨parts, analyse(x, filters)⟩ with respect to each level's filters."""
    total: list[Tensor] = []
    for images, *piece in pieces.split([x, *parts], padding, PIECE):
        gradients = _outer_products(pad(images, padding), piece, filters)
        total = [a + b for a, b in zip(total, gradients, strict=True)] if total else gradients
    return total


def _outer_products(x: Tensor, parts: Sequence[Tensor], filters: Sequence[Tensor]) -> list[Tensor]:
    """On each orbit, of what the image brings down to a level and what the parts bring up to it."""
    widths = [x.shape[2] >> depth for depth in range(len(filters))]
    bands = [pyramid.to_frequency(band) for band in parts[:-1]]
    lows = [pyramid.to_frequency(parts[-1])]
    for depth in range(len(filters) - 1, 0, -1):
        lows.insert(0, unfold(lows[0], bands[depth], filters[depth], widths[depth]))
    spectrum, gradients = pyramid.to_frequency(x), []
    for m, low, band, width in zip(filters, lows, bands, widths, strict=True):
        _, n, rows, columns = m.shape
        members = gather(spectrum, n, columns)
        band = stagger(band, -4 * math.pi / width) if n == QUINCUNX else band
        cosets = members.reshape(-1, 4, n // 4, rows, columns)
        for_low = (cosets * gather(low, n // 4, columns).conj()[:, None]).sum(0).reshape(n, rows, columns) * 2
        for_bands = [(members * one[:, None]).sum(0) * n**0.5 for one in conjugate(band).unbind(1)]
        weights = multiplicity(pyramid.band_width(width, m), x) / (2 * rows * width)
        gradients.append(torch.stack([for_low, *for_bands]) * weights)
        spectrum = scatter((cosets * m[0].conj().reshape(cosets.shape[1:])).sum(1) / 2, width // 2)
    return gradients


def stagger(bands: Tensor, step: float) -> Tensor:
    """Shift the odd rows of some bands, by turning column c of their spectra through c times `step`.

    Telling the odd rows from the even ones mixes ω1 with ω1 + π.
    """
    angle = step * torch.arange(bands.shape[3], dtype=bands.real.dtype, device=bands.device)
    cos, sin = angle.cos(), angle.sin()
    same, other = torch.complex((1 + cos) / 2, sin / 2), torch.complex((1 - cos) / 2, -sin / 2)
    return _add_product(bands * same, bands.roll([bands.shape[2] // 2], [2]), other)


def _add_product(total: Tensor, a: Tensor, b: Tensor, gain: float = 1) -> Tensor:
    """`addcmul`, whose compiled forward-mode derivative crashes torch 2.13 if a factor is constant."""
    return total + gain * a * b if is_transformed() else torch.addcmul(total, a, b, value=gain)
