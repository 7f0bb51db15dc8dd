"""Reading a file by its content, and writing one by its suffix."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from qdwt._files import atomic_write
from qdwt.images import bmp, gif, heif, jpeg, png, tiff, webp
from qdwt.images.fitting import Feature, fit
from qdwt.images.limits import MAX_PIXELS
from qdwt.images.optional import has_pillow_heif
from qdwt.images.orientation import upright
from qdwt.images.picture import Picture
from qdwt.images.tiff import Stack


@dataclass(frozen=True)
class _Format:
    name: str
    suffixes: tuple[str, ...]
    signature: bytes  # a regular expression
    read: Callable[[BinaryIO, int], Picture]
    write: Callable[[Picture, BinaryIO], list[str] | None] | None = None  # notes on losses that `fit` cannot foresee
    features: Feature = Feature.GREY
    max_side: int = 2**31 - 1


_BLOCKS = Feature.ICC_PROFILE | Feature.EXIF | Feature.XMP
_WEB = _BLOCKS | Feature.LONG_METADATA | Feature.ALPHA
_DEEP = _WEB | Feature.GREY | Feature.SIXTEEN_BITS | Feature.CICP
_TIFF = _Format("TIFF", (".tif", ".tiff", ".btf"), b"II[*+]\0|MM\0[*+]", tiff.read, tiff.write, ~Feature.CICP)
_HEIC = _Format("HEIC", (".heic", ".heif", ".hif"), b"....ftyp(hei[cxms]|hev[cxms]|mif1|msf1)", heif.read_heic)
_FORMATS = (
    _Format("PNG", (".png",), png.SIGNATURE, png.read, png.write, _DEEP | Feature.DPI, max_side=1_000_000),
    _Format(
        "JPEG",
        (".jpg", ".jpeg", ".jpe", ".jfif"),
        b"\xff\xd8\xff",
        jpeg.read,
        jpeg.write,
        _BLOCKS | Feature.GREY | Feature.CMYK | Feature.DPI,
        max_side=65500,
    ),
    _TIFF,
    _Format("WebP", (".webp",), b"RIFF....WEBP", webp.read, webp.write, _WEB, max_side=16383),
    _Format("BMP", (".bmp",), b"BM", bmp.read, bmp.write, Feature.ALPHA | Feature.GREY | Feature.DPI),
    _Format("AVIF", (".avif",), b"....ftyp(....)*avi[fs]", heif.read_avif, heif.write_avif, _DEEP, max_side=32768),
    _Format("GIF", (".gif",), b"GIF8[79]a", gif.read),
    _HEIC,
)
_SIGNATURE_BYTES = 40  # as far as the usual list of brands in an AVIF file goes
_BY_SUFFIX = {suffix: format for format in _FORMATS if format.write for suffix in format.suffixes}

SUFFIXES = tuple(_BY_SUFFIX)
"""Those that can be written."""
HEIC_SUFFIXES = _HEIC.suffixes
READ_SUFFIXES = tuple(
    suffix for format in _FORMATS if format is not _HEIC or has_pillow_heif() for suffix in format.suffixes
)
"""Those that can be read here."""


def read_picture(path: str | os.PathLike[str], *, max_pixels: int = MAX_PIXELS) -> Picture:
    """Read a PNG, JPEG, TIFF, WebP, BMP, AVIF, GIF or HEIC file, whatever its name, and turn it upright.

    Of a stack or an animation it reads the first plane, with a note. Raises ValueError for a file that is damaged, of
    another kind or over a limit.

    >>> import skimage.data
    >>> read_picture(Path(skimage.data.data_dir, "coffee.png")).colour.shape
    (400, 600, 3)
    """
    with _reading(path) as (file, format):
        return _tidied(format.read(file, max_pixels))


def read_planes(path: str | os.PathLike[str], *, max_pixels: int = MAX_PIXELS) -> Picture | Stack:
    """Like `read_picture`, but a TIFF of several pages comes whole, as a stack."""
    with _reading(path) as (file, format):
        found = tiff.read_planes(Path(path), file, max_pixels) if format is _TIFF else format.read(file, max_pixels)
        return found if isinstance(found, Stack) else _tidied(found)


def write_picture(path: str | os.PathLike[str], picture: Picture) -> list[str]:
    """Write the format that the suffix names, whole or not at all. Return notes on all that the source loses."""
    format = _BY_SUFFIX.get(Path(path).suffix.lower())
    if format is None or format.write is None:
        raise ValueError(f"cannot tell a format from the name {path}; end it in one of {', '.join(SUFFIXES)}")
    if (side := max(picture.colour.shape[:2])) > format.max_side:
        raise ValueError(f"{format.name} holds at most {format.max_side} pixels a side, not {side}; write a .tif")
    picture, notes = fit(picture, format.name, format.features)
    with atomic_write(path) as file:
        notes += format.write(picture, file) or []
    return notes


def write_planes(path: str | os.PathLike[str], planes: Picture | Stack) -> list[str]:
    """Like `write_picture`, for a stack too. Only TIFF holds one: other formats get its first plane, with a note."""
    if isinstance(planes, Picture):
        return write_picture(path, planes)
    if Path(path).suffix.lower() not in _TIFF.suffixes:
        (first,) = planes.edit(iter([read_picture(planes.path, max_pixels=planes.max_pixels)]))
        return [*write_picture(path, first), "a .tif would hold all its pages"]
    with atomic_write(path) as file:
        return tiff.write_stack(planes, file)


@contextmanager
def _reading(path: str | os.PathLike[str]) -> Iterator[tuple[BinaryIO, _Format]]:
    with open(path, "rb") as file:
        start = file.read(_SIGNATURE_BYTES)
        format = next((format for format in _FORMATS if re.match(format.signature, start, re.DOTALL)), None)
        if format is None:
            unknown = "not a PNG, JPEG, TIFF, WebP or BMP image, nor AVIF, GIF or HEIC"
            raise ValueError(unknown if start else "the file is empty")
        file.seek(0)
        try:
            yield file, format
        except Exception as error:  # decoders raise all kinds on bad data
            raise ValueError(f"cannot read this {format.name} file: {str(error) or type(error).__name__}") from error


def _tidied(picture: Picture) -> Picture:
    unknown = picture.dpi and not min(picture.dpi) > 0
    return upright(replace(picture, dpi=None) if unknown else picture)
