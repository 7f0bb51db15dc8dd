"""Pictures of coefficients. A subband's hue shows its direction, and its brightness the magnitude."""

import colorsys
import math
from typing import TYPE_CHECKING, Literal, NamedTuple, cast

import numpy as np
from PIL import Image

from qdwt.banks.compact import CompactDesign
from qdwt.banks.geometry import BAND_ANGLES, SEPARABLE_ANGLES, Shape
from qdwt.banks.separable import centroids
from qdwt.plot.sheets import Panel, band_names, band_rows, resize, scaled, sheet, to_pixels

if TYPE_CHECKING:  # pictures of banks should not wait for torch
    from qdwt.transform import Coefficients

_ANGLES = {3: SEPARABLE_ANGLES, **BAND_ANGLES}
_TILE, _SATURATION = 256, 0.7
_BRIGHTEST = 0.99  # the quantile of a level's magnitudes that is drawn at full brightness
_FAINTEST = 1e-4  # as a share of the lowpass. Rounding errors lie far below this, and stay dark


class _Samples(NamedTuple):
    """Where the samples of a subband or the lowpass lie on the image, in pixels."""

    spacing: np.ndarray  # down and across
    first: np.ndarray  # the place of sample [0, 0]
    beyond: Literal["wrap", "edge"]  # how a plane goes on, for `np.pad`

    def picture(self, plane: np.ndarray, size: Shape, tile: Shape) -> np.ndarray:
        """The part of a plane that covers an image of `size`, at the size `tile`, each sample over its own pixel."""
        rim = 1 + math.ceil(abs(self.first).max() / self.spacing.min())
        corners = (rim + 0.5 + (np.array(edge) - 0.5 - self.first) / self.spacing for edge in ((0, 0), size))
        (top, left), (bottom, right) = corners
        return resize(np.pad(plane, rim, self.beyond), tile, Image.Resampling.BILINEAR, (left, top, right, bottom))


class _Magnitudes(NamedTuple):
    """What is drawn of one image's coefficients."""

    low: np.ndarray  # (h, w), with its sign if it is real
    bands: list[np.ndarray]  # (directions, h, w) for each level
    size: Shape
    samples: list[list[_Samples]]  # of each level's bands, and last of the lowpass

    def brightness(self, level: int, tile: Shape) -> np.ndarray:
        """One level's bands in [0, 1]. It is their energy that is resized, so that thin lines do not fade."""
        bands = zip(self.samples[level], self.bands[level], strict=True)
        magnitudes = np.sqrt([samples.picture(band**2, self.size, tile) for samples, band in bands])
        brightest = max(np.quantile(magnitudes, _BRIGHTEST), _FAINTEST * abs(self.low).max())
        return (magnitudes / (brightest or magnitudes.max() or 1)).clip(max=1)


def coefficients(coeffs: "Coefficients") -> Image.Image:
    """The magnitude of every subband, real or complex, a level at a time from the finest, and last the lowpass.

    `coeffs` are those of one image, (H, W) or (C, H, W), whose channels are drawn together. Each level has its own
    brightness, and any padding or margin is left out.

    >>> import torch
    >>> from qdwt import decompose
    >>> coefficients(decompose(torch.rand(3, 64, 128), levels=2)).size
    (1592, 464)
    """
    magnitudes = _magnitudes(coeffs)
    low = magnitudes.samples[-1][0].picture(magnitudes.low, magnitudes.size, scaled(magnitudes.size, _TILE))
    black, white = min(low.min(), 0), max(low.max(), 0)
    lowpass = "lowpass", to_pixels((low - black) / (white - black or 1))
    return Image.fromarray(sheet([*_rows(magnitudes), [lowpass]]))


def directions(coeffs: "Coefficients") -> Image.Image:
    """All subbands in one picture of the image's size: the hue is the direction, and the brightness the magnitude.

    It takes what `coefficients` takes. One or two levels give the sharpest picture.

    >>> import torch
    >>> from qdwt import decompose
    >>> directions(decompose(torch.rand(50, 70), levels=2)).size
    (70, 50)
    """
    return Image.fromarray(_mixture(_magnitudes(coeffs)))


def hues(count: int) -> np.ndarray:
    """The RGB colour (count, 3) of each direction. Half a turn goes once round the colour circle."""
    return np.array([colorsys.hsv_to_rgb(angle / 180, _SATURATION, 1) for angle in _ANGLES[count]], np.float32)


def _rows(magnitudes: _Magnitudes) -> list[list[Panel]]:
    rows = []
    for level, bands in enumerate(magnitudes.bands):
        pictures = (
            magnitudes.brightness(level, scaled(magnitudes.size, _TILE))[..., None] * hues(len(bands))[:, None, None]
        )
        captions = (f"level {level}, {name}" for name in band_names(_ANGLES[len(bands)]))
        rows += band_rows(list(zip(captions, map(to_pixels, pictures), strict=True)))
    return rows


def _mixture(magnitudes: _Magnitudes) -> np.ndarray:
    """At each pixel, the strongest bands' hues at the root mean square of each level's strongest magnitude."""
    colour, energy = np.zeros((*magnitudes.size, 3), np.float32), np.zeros(magnitudes.size, np.float32)
    for level in range(len(magnitudes.bands)):
        energies = magnitudes.brightness(level, magnitudes.size) ** 2
        colour += np.einsum("jhw,jc->hwc", energies**2, hues(len(energies)))
        energy += energies.max(0) / len(magnitudes.bands)
    return to_pixels(colour / colour.max(-1, keepdims=True).clip(min=1e-20) * np.sqrt(energy)[..., None])


def _magnitudes(coeffs: "Coefficients") -> _Magnitudes:
    """The root mean square of the channels, in numpy and scaled to at most 1."""
    from qdwt.transform import Coefficients

    if not isinstance(coeffs, Coefficients):
        raise TypeError(f"coeffs must be Coefficients, such as qdwt.decompose(image), got {type(coeffs).__name__}")
    if len(coeffs.size) != 2:
        raise ValueError(f"only images can be drawn, got a volume of size {coeffs.size}; transform one of its slices")
    leading = coeffs.low.shape[:-2]
    if leading[:-1].numel() != 1 or not leading.numel():
        raise ValueError(
            f"coeffs must be those of one image, (H, W) or (C, H, W), got a batch of shape {(*leading, *coeffs.size)}; "
            "transform x[0] instead"
        )
    parts = [part.detach().cpu() for part in (coeffs.low, *coeffs.bands)]
    low, *bands = ((part.abs() if part.is_complex() else part).double().numpy() for part in parts)
    largest = np.max([abs(part).max() for part in (low, *bands)])
    if not np.isfinite(largest):
        raise ValueError("coeffs must be finite to be drawn, got NaN or infinity")
    low, *bands = (part.reshape(-1, *part.shape[len(leading) :]) / (largest or 1) for part in (low, *bands))
    bands = [np.sqrt((band**2).mean(0)) for band in bands]
    return _Magnitudes(low.mean(0), bands, coeffs.size, _samples(coeffs))


def _samples(coeffs: "Coefficients") -> list[list[_Samples]]:
    """Those of each level's bands, and last of the lowpass."""
    from qdwt.transform.settings import as_source

    settings = coeffs._settings
    if not settings.is_compact():
        padded = settings.geometry(coeffs.size, "analysis").padded
        spacings = [np.divide(padded, part.shape[-2:]) for part in (*coeffs.bands, coeffs.low)]
        counts = *settings.scheme().directions, 1
        return [[_Samples(spacing, np.zeros(2), "wrap")] * n for spacing, n in zip(spacings, counts, strict=True)]
    beyond: Literal["wrap", "edge"] = "edge" if settings.decimate and settings.mode != "periodic" else "wrap"
    first, levels = np.zeros(2), []
    for level, grid in enumerate(settings.geometry(coeffs.size, "analysis")):
        centres = _centres(cast(CompactDesign, as_source(settings.wavelets[level])))
        first, *bands = first + (centres - grid.rows.before) * 2**level
        spacing = np.full(2, 2 << level if settings.decimate else 1)
        levels.append([_Samples(spacing, band, beyond) for band in bands])
    return [*levels, [_Samples(spacing, first, beyond)]]


def _centres(design: CompactDesign) -> np.ndarray:
    """Where among the taps the lowpass and each subband are centred, down and across."""
    if design.taps.ndim == 3:
        return np.full((1 + design.directions, 2), design.centre)
    return centroids(design.taps)[[[0, 0], [1, 0], [0, 1], [1, 1]]]
