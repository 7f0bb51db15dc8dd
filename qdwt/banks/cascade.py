"""The cascade algorithm: from a bank's filters to its scaling function and wavelets."""

import operator
from typing import Literal

import numpy as np

from qdwt.banks.bank import FilterBank


def cascade(bank: FilterBank, levels: int = 3, *, side: Literal["analysis", "synthesis"] = "synthesis") -> np.ndarray:
    """φ and the wavelets after `levels` steps of the refinement equations, in the shape of the bank's filters.

    The samples are 2^-levels apart with the origin at [H // 2, W // 2], the functions repeat beyond that window, and
    φ has integral 1. `side` chooses the filters. The result is float64, or complex if the wavelets are.

    >>> from qdwt import filter_bank
    >>> phi, *psi = cascade(filter_bank("frame", (64, 64)), levels=2)
    >>> round(float(phi.sum()) / 4**2, 6)
    1.0
    """
    if not isinstance(bank, FilterBank):
        raise TypeError(f"bank must be a FilterBank, such as qdwt.filter_bank('frame', (256, 256)), got {bank!r}")
    if side not in ("analysis", "synthesis"):
        raise ValueError(f"side must be 'analysis' or 'synthesis', got {side!r}")
    most = min(bank.shape).bit_length() - 1
    if not 1 <= operator.index(levels) <= most:
        raise ValueError(f"levels must be between 1 and {most} for a bank of shape {bank.shape}, got {levels}")
    return refine(getattr(bank, side), levels)


def refine(filters: np.ndarray, levels: int) -> np.ndarray:
    """`cascade`, for any filters (K, H, W) whose first is the lowpass."""
    spectra = filters
    rows, columns = (2 * np.arange(n) % n for n in filters.shape[1:])
    for _ in range(levels - 1):
        spectra = spectra[:, rows[:, None], columns] * filters[0]  # ψ̂(2ω) = m(ω) φ̂(ω), unrolled from the coarse end
    functions = 4**levels * np.fft.fftshift(np.fft.ifft2(spectra), (1, 2))
    return functions.real if abs(functions.imag).max() <= 1e-9 * abs(functions).max() else functions
