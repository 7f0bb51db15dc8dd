"""WebP."""

from typing import BinaryIO

from qdwt.images import pillow
from qdwt.images.picture import Picture


def read(file: BinaryIO, max_pixels: int) -> Picture:
    with pillow.opened(file, "WEBP") as image:
        return pillow.to_picture(image, max_pixels)


def write(picture: Picture, file: BinaryIO) -> None:
    # Lossy WebP halves the resolution of the colour at any quality. `exact` keeps the colour under transparent pixels.
    pillow.save(picture, file, "WEBP", lossless=True, exact=True, method=2, quality=25)
