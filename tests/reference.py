"""The transform from its definition: inner products with shifted wavelets, summed in space. It shares no layer code."""

import numpy as np

import qdwt


def sample_points(shape, lattice):
    """The row and column of every coefficient of a band, laid out as the band is."""
    rows = np.arange(0, shape[0], 2)[:, None]
    if lattice == "dyadic":
        return np.broadcast_arrays(rows, np.arange(0, shape[1], 2))
    return np.broadcast_arrays(rows, np.arange(0, shape[1], 4) + rows % 4)


def atoms(response, lattice, is_complex=False):
    """A filter's wavelet at each point of the lattice, (h, w, H, W)."""
    wavelet = np.fft.ifft2(response) * np.sqrt(4 if lattice == "dyadic" else 8)
    wavelet = wavelet if is_complex else wavelet.real
    (height, width), (rows, columns) = wavelet.shape, sample_points(wavelet.shape, lattice)
    down, across = np.arange(height)[:, None] - rows[..., None, None], np.arange(width) - columns[..., None, None]
    return wavelet[down % height, across % width]


def decompose(x, levels, wavelet):
    """(H, W) -> low, bands. `wavelet` may be a list with one for each level."""
    bands = []
    for name in wavelet if isinstance(wavelet, list) else [wavelet] * levels:
        bank = qdwt.filter_bank(name, x.shape)
        wavelets = [atoms(m, bank.lattice, bank.is_complex) for m in bank.analysis[1:]]
        bands.append(np.stack([np.tensordot(psi.conj(), x) for psi in wavelets]))
        x = np.tensordot(atoms(bank.analysis[0], "dyadic"), x)
    return x, bands


def reconstruct(low, bands, wavelet):
    names = wavelet if isinstance(wavelet, list) else [wavelet] * len(bands)
    for level, name in zip(bands[::-1], names[::-1], strict=True):
        bank = qdwt.filter_bank(name, (2 * low.shape[0], 2 * low.shape[1]))
        low = np.tensordot(low, atoms(bank.synthesis[0], "dyadic"))
        wavelets = [atoms(m, bank.lattice, bank.is_complex) for m in bank.synthesis[1:]]
        detail = sum(np.tensordot(c, psi) for c, psi in zip(level, wavelets, strict=True))
        low = low + (detail.real if bank.is_complex else detail)
    return low


def matrix(filters, lattice):
    """One level as a dense matrix, coefficients × pixels."""
    lattices = ["dyadic"] + 6 * [lattice]
    return np.concatenate([atoms(m, on).reshape(-1, m.size) for m, on in zip(filters, lattices, strict=True)])
