"""What the figures share: pages, grids of images, and the file."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from qdwt._extras import require
from qdwt._files import atomic_write

Figure = Any  # matplotlib's
Axes = Any

_ROUNDING = 1e-3  # an image is signed if it falls below zero by more than this share of its height


def canvas(rows: int, columns: int, width: float = 3.2, height: float = 3.2) -> tuple[Figure, np.ndarray]:
    """A page and its axes, each of this many inches."""
    size = width * columns, height * rows
    page = require("matplotlib.figure", "paper").Figure(figsize=size, dpi=90, layout="constrained")
    return page, page.subplots(rows, columns, squeeze=False).ravel()


def panels(images: dict[str, np.ndarray], columns: int) -> Figure:
    """Real images in a grid, each with its scale: signed ones in blue and red, the others from dark to light."""
    page, axes = canvas(len(images) // columns, columns, 2.9, 2.5)
    for ax, (title, image) in zip(axes, images.items(), strict=True):
        show = _show_signed if image.min() < -_ROUNDING * abs(image).max() else _show_positive
        page.colorbar(show(_titled(ax, title), image), ax=ax)
    return page


def spectra(images: dict[str, np.ndarray], columns: int) -> Figure:
    """`panels` of real functions on the fft2 grid."""
    return panels({title: np.fft.fftshift(image) for title, image in images.items()}, columns)


def thumbnails(images: dict[str, np.ndarray], columns: int) -> Figure:
    """Small signed images in a grid, without scales."""
    page, axes = canvas(len(images) // columns, columns, 1.5, 1.7)
    for ax, (title, image) in zip(axes, images.items(), strict=True):
        _show_signed(_titled(ax, title), image)
    return page


def middle(images: np.ndarray, side: int) -> np.ndarray:
    start = (images.shape[-1] - side) // 2
    return images[..., start : start + side, start : start + side]


def save(page: Figure, path: Path) -> None:
    """As a PNG with a palette, which is a third of the size."""
    page.savefig(buffer := io.BytesIO(), dpi=page.dpi)
    with atomic_write(path) as file:
        Image.open(buffer).convert("RGB").quantize(256).save(file, "PNG", optimize=True)


def _titled(ax: Axes, title: str) -> Axes:
    ax.set(xticks=[], yticks=[])
    ax.set_title(title, fontsize=10)
    return ax


def _show_signed(ax: Axes, image: np.ndarray) -> Any:
    top = abs(image).max() or 1
    return ax.imshow(image, cmap="RdBu_r", vmin=-top, vmax=top)


def _show_positive(ax: Axes, image: np.ndarray) -> Any:
    return ax.imshow(image, cmap="viridis", vmin=0, vmax=image.max() or 1)
