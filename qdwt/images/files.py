"""Reading a file by its content, and writing one by its suffix."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from qdwt._files import atomic_write
from qdwt.images import pillow, png, tiff
from qdwt.images.exif import upright
from qdwt.images.fitting import Feature, fit
from qdwt.images.picture import Picture

MAX_PIXELS = 200_000_000


@dataclass(frozen=True)
class _Format:
    name: str
    suffixes: tuple[str, ...]
    signature: bytes  # a regular expression
    read: Callable[[BinaryIO, int], Picture]
    write: Callable[[Picture, BinaryIO], list[str] | None]  # notes, if there are losses that `fit` cannot foresee
    features: Feature
    max_side: int = 2**31 - 1


_FORMATS = (
    _Format("PNG", (".png",), png.SIGNATURE, png.read, png.write, ~Feature.CMYK, max_side=1_000_000),
    _Format(
        "JPEG",
        (".jpg", ".jpeg", ".jpe", ".jfif"),
        b"\xff\xd8\xff",
        pillow.read_jpeg,
        pillow.write_jpeg,
        ~(Feature.ALPHA | Feature.SIXTEEN_BITS | Feature.LONG_METADATA),
        max_side=65500,
    ),
    _Format("TIFF", (".tif", ".tiff"), b"II[*+]\0|MM\0[*+]", tiff.read, tiff.write, ~Feature(0)),
    _Format(
        "WebP",
        (".webp",),
        b"RIFF....WEBP",
        pillow.read_webp,
        pillow.write_webp,
        ~(Feature.SIXTEEN_BITS | Feature.CMYK | Feature.GREY | Feature.DPI),
        max_side=16383,
    ),
    _Format("BMP", (".bmp",), b"BM", pillow.read_bmp, pillow.write_bmp, Feature.ALPHA | Feature.GREY | Feature.DPI),
)
_BY_SUFFIX = {suffix: format for format in _FORMATS for suffix in format.suffixes}
SUFFIXES = tuple(_BY_SUFFIX)


def read_picture(path: str | os.PathLike[str], *, max_pixels: int = MAX_PIXELS) -> Picture:
    """Read a PNG, JPEG, TIFF, WebP or BMP file, whatever its name, and turn it upright.

    Raises ValueError for a file that is damaged, of another kind or over `max_pixels`.

    >>> import skimage.data
    >>> read_picture(Path(skimage.data.data_dir, "coffee.png")).colour.shape
    (400, 600, 3)
    """
    with open(path, "rb") as file:
        start = file.read(12)
        format = next((format for format in _FORMATS if re.match(format.signature, start, re.DOTALL)), None)
        if format is None:
            raise ValueError("not a PNG, JPEG, TIFF, WebP or BMP image" if start else "the file is empty")
        file.seek(0)
        try:
            picture = format.read(file, max_pixels)
        except Exception as error:  # decoders raise all kinds on bad data
            raise ValueError(f"cannot read this {format.name} file: {error or type(error).__name__}") from error
    if picture.dpi and not all(1 <= dots < 2**16 - 1 for dots in picture.dpi):  # 0, for one, stands for unknown
        picture = replace(picture, dpi=None)
    return upright(picture)


def write_picture(path: str | os.PathLike[str], picture: Picture) -> list[str]:
    """Write the format that the suffix names, whole or not at all. Return notes on all that the source loses."""
    format = _BY_SUFFIX.get(Path(path).suffix.lower())
    if format is None:
        raise ValueError(f"cannot tell a format from the name {path}; end it in one of {', '.join(SUFFIXES)}")
    if (side := max(picture.colour.shape[:2])) > format.max_side:
        raise ValueError(f"{format.name} holds at most {format.max_side} pixels a side, not {side}; write a .tif")
    picture, notes = fit(picture, format.name, format.features)
    with atomic_write(path) as file:
        notes += format.write(picture, file) or []
    return notes
