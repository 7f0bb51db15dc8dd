"""Captioned pictures laid out on a sheet, and their sizes. A picture here is a uint8 array (H, W, 1 or 3)."""

from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from qdwt.banks.geometry import Shape

Panel = tuple[str, np.ndarray]

BANDS_PER_ROW = 6
_GAP, _CAPTION, _FONT_SIZE = 8, 24, 14
_BACKGROUND, _TEXT = (24, 24, 28), (230, 230, 230)


def sheet(rows: Sequence[Sequence[Panel]]) -> np.ndarray:
    """Lay out captioned pictures in a grid, each at its own size.

    >>> sheet([[("a", np.zeros((50, 100, 1), np.uint8))] * 2]).shape
    (82, 224, 3)
    """
    font = ImageFont.load_default(_FONT_SIZE)
    panels = [panel for row in rows for panel in row]
    width = _GAP + max(max(pixels.shape[1], int(font.getlength(caption))) for caption, pixels in panels)
    height = _CAPTION + max(pixels.shape[0] for _, pixels in panels)
    page = Image.new("RGB", (_GAP + width * max(map(len, rows)), _GAP + height * len(rows)), _BACKGROUND)
    for i, row in enumerate(rows):
        for j, (caption, pixels) in enumerate(row):
            left, top = _GAP + j * width, i * height + _CAPTION
            ImageDraw.Draw(page).text((left, top - _CAPTION + _GAP // 2), caption, _TEXT, font)
            page.paste(Image.fromarray(np.broadcast_to(pixels, (*pixels.shape[:2], 3))), (left, top))
    return np.asarray(page)


def band_names(angles: Sequence[float]) -> list[str]:
    """The last of a separable wavelet's three subbands holds both diagonals."""
    return [f"band {j} ({'±' * (j == 2 and len(angles) == 3)}{angle:.0f}°)" for j, angle in enumerate(angles)]


def band_rows(panels: Sequence[Panel]) -> list[list[Panel]]:
    """One level's bands in rows of six."""
    return [list(panels[i : i + BANDS_PER_ROW]) for i in range(0, len(panels), BANDS_PER_ROW)]


def to_pixels(values: np.ndarray) -> np.ndarray:
    """A picture from grey (H, W) or RGB (H, W, 3) values in [0, 1]."""
    return np.rint(255 * np.atleast_3d(values).clip(0, 1)).astype(np.uint8)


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
    return np.stack([resize(plane, size, Image.Resampling.HAMMING) for plane in planes])


def resize(
    plane: np.ndarray, size: Shape, resample: Image.Resampling, box: tuple[float, float, float, float] | None = None
) -> np.ndarray:
    """A float plane, or its `box` (left, top, right, bottom), at another size."""
    return np.asarray(Image.fromarray(plane.astype(np.float32, copy=False)).resize(size[::-1], resample, box))
