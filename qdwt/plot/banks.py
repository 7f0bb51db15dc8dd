"""Pictures of a bank: its filters in frequency, and its wavelets in space."""

from typing import Literal

import numpy as np
from PIL import Image

from qdwt.banks import Design, FilterBank, filter_bank
from qdwt.banks.cascade import refine
from qdwt.banks.catalog import as_design
from qdwt.banks.separable import Separable
from qdwt.plot.sheets import Panel, band_names, band_rows, resize, sheet, to_pixels

Side = Literal["analysis", "synthesis"]

_TILE, _GRID = 160, (256, 256)
_STEPS, _WINDOW = 3, 48  # of the cascade, and the samples of its result that are shown
_BLANK: Panel = "", np.zeros((0, 0, 1), np.uint8)


def filters(wavelet: str | Design | FilterBank, *, side: Side = "analysis") -> Image.Image:
    """The modulus of each filter, with zero frequency in the middle, ω1 running down and ω2 to the right.

    `wavelet` is a name, a design or a bank. `side` matters only for one that is neither tight nor orthonormal.

    >>> filters("frame").size
    (1184, 192)
    """
    spectra, angles = _spectra(wavelet, side)
    moduli = np.fft.fftshift(abs(spectra), axes=(1, 2))
    tiles = [resize(modulus, (_TILE, _TILE), Image.Resampling.NEAREST) for modulus in moduli / (moduli.max() or 1)]
    return Image.fromarray(sheet(_rows(angles, tiles)))


def wavelets(wavelet: str | Design | FilterBank, *, side: Side = "analysis") -> Image.Image:
    """The scaling function and the wavelets, with zero as grey. It takes what `filters` takes.

    A complex bank has its wavelets' real parts, then their imaginary parts, and then their magnitudes.

    >>> wavelets("frame").size
    (1184, 192)
    """
    spectra, angles = _spectra(wavelet, side)
    window = min(_WINDOW, *spectra.shape[1:])
    top, left = ((n - window) // 2 for n in spectra.shape[1:])
    steps = min(_STEPS, min(spectra.shape[1:]).bit_length() - 1)
    functions = refine(spectra, steps)[:, top : top + window, left : left + window]
    functions = np.stack([function / (abs(function).max() or 1) for function in functions])

    parts = {"": (1 + functions.real) / 2}
    if np.iscomplexobj(functions):
        parts = {", Re": parts[""], ", Im": (1 + functions.imag) / 2, ", abs": abs(functions)}
    rows = []
    for suffix, planes in parts.items():
        rows += _rows(angles, [resize(plane, (_TILE, _TILE), Image.Resampling.BICUBIC) for plane in planes], suffix)
    return Image.fromarray(sheet(rows))


def _spectra(wavelet: str | Design | FilterBank, side: Side) -> tuple[np.ndarray, tuple[float, ...]]:
    """The filters of one side, and the subbands' directions."""
    if side not in ("analysis", "synthesis"):
        raise ValueError(f"side must be 'analysis' or 'synthesis', got {side!r}")
    source = wavelet if isinstance(wavelet, FilterBank) else as_design(wavelet)
    if isinstance(source, Separable):
        return source.spectra(_GRID, side), source.angles
    bank = source if isinstance(source, FilterBank) else filter_bank(source, _GRID)
    return getattr(bank, side), bank.angles


def _rows(angles: tuple[float, ...], tiles: list[np.ndarray], suffix: str = "") -> list[list[Panel]]:
    """A tile for each filter: the lowpass's in a column of its own, and the bands' beside it."""
    names = ["lowpass", *band_names(angles)]
    lowpass, *bands = ((name + suffix, to_pixels(tile)) for name, tile in zip(names, tiles, strict=True))
    return [[_BLANK if i else lowpass, *row] for i, row in enumerate(band_rows(bands))]
