"""The shift-invariant transform (à trous): the same filters and gains as the pyramid's, with no subsampling.

Two real bands go through each FFT as one complex band, which is quicker than two real FFTs. None of these FFTs is
scaled, for the reason that `pyramid.py` gives.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from qdwt._torch.dtypes import pair, unpair
from qdwt.transform.fourier.geometry import Padding, pad, unpad
from qdwt.transform.fourier.plain.pieces import in_pieces
from qdwt.transform.fourier.plain.spectra import conjugate, mirror, scatter

PIECE = 1 << 17  # pixels


def with_gains(filters: Tensor, power: int = 1) -> Tensor:
    """Filters (1 + J, n, R, C) times a power of the gains that make up for subsampling: 2, and √n for the bands."""
    return torch.cat([filters[:1] * 2.0**power, filters[1:] * filters.shape[1] ** (power / 2)])


def prepare(filters: Tensor, width: int) -> Tensor:
    """What a whole spectrum is multiplied by, (1 + J/2, H, W), for the lowpass and for each pair of bands."""
    half = scatter(with_gains(filters), width)
    m = conjugate(torch.cat([half, mirror(half[..., 1:-1])], 2))
    return torch.cat([m[:1], m[1::2] + 1j * m[2::2]])


def analyse(x: Tensor, filters: Sequence[Tensor], padding: Padding, paired: Sequence[bool]) -> list[Tensor]:
    return in_pieces(lambda images: descend(pad(images[0], padding), filters, paired), [x], filters, padding, PIECE)


def synthesise(parts: Sequence[Tensor], filters: Sequence[Tensor], padding: Padding) -> Tensor:
    return in_pieces(lambda piece: [unpad(_ascend(piece, filters), padding)], parts, filters, padding, PIECE)[0]


def descend(x: Tensor, filters: Sequence[Tensor], paired: Sequence[bool]) -> list[Tensor]:
    """`analyse`, for padded images (B, H, W)."""
    spectrum, parts = torch.fft.fft2(x[:, None]) / (x.shape[1] * x.shape[2]), []
    for level, is_paired in zip(filters, paired, strict=True):
        lowpass, bandpasses = level.tensor_split([1])
        bands = _filtered(spectrum, bandpasses)
        bands = torch.fft.ifft2(bands, norm="forward") if len(bandpasses) else bands
        parts.append(bands if is_paired else unpair(bands))
        spectrum = _filtered(spectrum, lowpass)
    return [*parts, torch.fft.ifft2(spectrum[:, 0], norm="forward").real.clone()]


def _ascend(parts: Sequence[Tensor], filters: Sequence[Tensor]) -> Tensor:
    *bands, low = parts
    spectrum = conjugate(torch.fft.fft2(low[:, None]))  # conjugate until the end, which spares a copy of the filters
    for level, band in zip(filters[::-1], bands[::-1], strict=True):
        lowpass, bandpasses = level.tensor_split([1])
        spectrum = _filtered(spectrum, lowpass)
        if len(bandpasses):
            spectra = conjugate(torch.fft.fft2(band if band.is_complex() else pair(band)))
            spectrum = spectrum + _filtered(spectra, bandpasses).sum(1, keepdim=True)
    return torch.fft.fft2(spectrum[:, 0]).real / (low.shape[1] * low.shape[2])


def _filtered(spectra: Tensor, m: Tensor) -> Tensor:
    """Spectra (B, K, H, W) times m(2^depth ω): the filters of a coarser level, repeated to fill the grid."""
    (batch, count, height, width), (_, rows, columns) = spectra.shape, m.shape
    tiles = spectra.reshape(batch, count, height // rows, rows, width // columns, columns)
    return (tiles * m[:, None, :, None]).reshape(batch, len(m), height, width)
