"""Pictures of coefficients and filters, as uint8 RGB arrays (H, W, 3)."""

import colorsys
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from qdwt.banks import FilterBank, cascade
from qdwt.banks.geometry import ANGLES, Shape
from qdwt.images import to_integer

Panel = tuple[str, np.ndarray]

_TILE, _GAP, _CAPTION = 256, 8, 24
_BACKGROUND, _TEXT = (24, 24, 28), (230, 230, 230)
COLOURS = np.array([colorsys.hsv_to_rgb(angle / 180, 0.7, 1) for angle in ANGLES], np.float32)


def sheet(rows: Sequence[Sequence[Panel]]) -> np.ndarray:
    """Lay out captioned uint8 pictures (H, W, 1 or 3) in a grid, each at its own size.

    >>> sheet([[("a", np.zeros((50, 100, 1), np.uint8))] * 2]).shape
    (82, 224, 3)
    """
    font = ImageFont.load_default(14)
    panels = [panel for row in rows for panel in row]
    width = _GAP + max(max(pixels.shape[1], int(font.getlength(caption))) for caption, pixels in panels)
    height = _CAPTION + max(pixels.shape[0] for _, pixels in panels)
    page = Image.new("RGB", (_GAP + width * max(map(len, rows)), _GAP + height * len(rows)), _BACKGROUND)
    for i, row in enumerate(rows):
        for j, (caption, pixels) in enumerate(row):
            left, top = _GAP + j * width, i * height + _CAPTION
            ImageDraw.Draw(page).text((left, top - _CAPTION + 4), caption, _TEXT, font)
            page.paste(Image.fromarray(np.broadcast_to(pixels, (*pixels.shape[:2], 3))), (left, top))
    return np.asarray(page)


def draw_bands(bands: Sequence[np.ndarray], size: Shape) -> np.ndarray:
    """The magnitudes of the bands (6, h, w) of an image of `size`: a row for each level, with its own brightness."""
    tile = scaled(size, _TILE)
    return sheet(
        [
            [
                (f"level {level}, band {j} ({ANGLES[j]:.0f}°)", to_integer(COLOURS[j, :, None, None] * magnitude))
                for j, magnitude in enumerate(_magnitudes(band, tile))
            ]
            for level, band in enumerate(bands)
        ]
    )


def draw_directions(bands: Sequence[np.ndarray], size: Shape) -> np.ndarray:
    """All bands (6, h, w) in one picture of `size`: the hue is the direction, and the brightness the magnitude."""
    energy = np.mean([_magnitudes(band, size) ** 2 for band in bands], axis=0)
    mixture = np.einsum("jc,jhw->chw", COLOURS, energy**2)
    return to_integer(mixture / mixture.max(0).clip(min=1e-20) * np.sqrt(energy.max(0)))


def draw_bank(bank: FilterBank) -> np.ndarray:
    """The moduli of the analysis filters, with zero frequency in the middle, above their wavelets."""
    names = ["lowpass", *(f"band {j} ({angle:.0f}°)" for j, angle in enumerate(ANGLES))]
    moduli = np.fft.fftshift(abs(bank.analysis), axes=(1, 2))
    filters = [_resize(modulus / moduli.max(), (_TILE, _TILE), Image.Resampling.NEAREST)[None] for modulus in moduli]

    top, left = (max(side // 2 - 32, 0) for side in bank.shape)
    levels = min(3, min(bank.shape).bit_length() - 1)
    centres = cascade(bank, levels, side="analysis").real[:, top : top + 64, left : left + 64]
    tile = scaled(centres.shape[1:], _TILE)
    wavelets = [0.5 + _resize(w / (2 * abs(w).max() or 1), tile, Image.Resampling.BICUBIC)[None] for w in centres]
    return sheet(
        [
            [(f"{name}: {kind}", to_integer(planes)) for name, planes in zip(names, row, strict=True)]
            for kind, row in (("frequency", filters), ("space", wavelets))
        ]
    )


def scaled(size: Sequence[int], longest: int) -> Shape:
    """The size with the same proportions and this longest side.

    >>> scaled((400, 600), 300)
    (200, 300)
    """
    height, width = (max(round(side * longest / max(size)), 1) for side in size)
    return height, width


def shrink(planes: np.ndarray, longest: int) -> np.ndarray:
    """Scale float planes (C, H, W) down, if a side is over `longest`."""
    if max(planes.shape[1:]) <= longest:
        return planes
    size = scaled(planes.shape[1:], longest)
    return np.stack([_resize(plane, size, Image.Resampling.HAMMING) for plane in planes])


def _magnitudes(band: np.ndarray, size: Shape) -> np.ndarray:
    """One level's magnitudes at `size`, in [0, 1]. Energy is resized, since signed values would cancel."""
    magnitudes = np.sqrt([_resize(plane**2, size, Image.Resampling.BILINEAR) for plane in band])
    brightest = max(float(np.quantile(magnitudes, 0.99)), 1e-3)  # the floor keeps rounding errors dark
    return (magnitudes / brightest).clip(max=1)


def _resize(plane: np.ndarray, size: Shape, resample: Image.Resampling) -> np.ndarray:
    return np.asarray(Image.fromarray(plane.astype(np.float32, copy=False)).resize(size[::-1], resample))
