"""Reading a file by its content, and writing one by its suffix."""

import gzip
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from qdwt._files import atomic_write
from qdwt.images import bmp, fits, gif, heif, isolation, jpeg, png, sidecars, tiff, webp
from qdwt.images.fitting import Feature, fit
from qdwt.images.limits import MAX_PIXELS
from qdwt.images.optional import is_installed
from qdwt.images.orientation import upright
from qdwt.images.picture import Picture
from qdwt.images.stack import Stack
from qdwt.images.suffixes import suffix_of


@dataclass(frozen=True)
class _Format:
    name: str
    suffixes: tuple[str, ...]
    signature: bytes  # a regular expression
    read: Callable[[BinaryIO, int], Picture]
    write: Callable[[Picture, BinaryIO], list[str] | None] | None = None  # notes on losses that `fit` cannot foresee
    features: Feature = Feature.GREY
    max_side: int = 2**31 - 1
    read_planes: Callable[[Path, BinaryIO, int], Picture | Stack] | None = None
    write_stack: Callable[[Stack, BinaryIO], list[str]] | None = None
    needs: str | None = None  # the module of an extra, without which folders are not searched for it


_BLOCKS = Feature.ICC_PROFILE | Feature.EXIF | Feature.XMP
_WEB = _BLOCKS | Feature.LONG_METADATA | Feature.ALPHA
_DEEP = _WEB | Feature.GREY | Feature.SIXTEEN_BITS | Feature.CICP
_TIFF = _Format(
    "TIFF",
    (".tif", ".tiff", ".btf"),
    b"II[*+]\0|MM\0[*+]",
    tiff.read,
    tiff.write,
    ~(Feature.CICP | Feature.PALETTE_WITH_ALPHA),
    read_planes=tiff.read_planes,
    write_stack=tiff.write_stack,
)
_HEIC = _Format(
    "HEIC", (".heic", ".heif", ".hif"), b"....ftyp(hei[cxms]|hev[cxms]|mif1|msf1)", heif.read_heic, needs="pillow_heif"
)
_FITS = _Format(
    "FITS",
    tuple(suffix + packing for packing in ("", ".gz", ".fz") for suffix in (".fits", ".fit", ".fts")),
    fits.SIGNATURE,
    fits.read,
    fits.write,
    Feature.GREY | Feature.SIXTEEN_BITS | Feature.OWN_UNITS,
    read_planes=fits.read_planes,
    write_stack=fits.write_stack,
    needs="astropy",
)
_FORMATS = (
    _Format(
        "PNG",
        (".png",),
        png.SIGNATURE,
        png.read,
        png.write,
        _DEEP | Feature.DPI | Feature.PALETTE | Feature.PALETTE_WITH_ALPHA,
        max_side=1_000_000,
    ),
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
    _Format("BMP", (".bmp",), b"BM", bmp.read, bmp.write, Feature.ALPHA | Feature.GREY | Feature.DPI | Feature.PALETTE),
    _Format("AVIF", (".avif",), b"....ftyp(....)*avi[fs]", heif.read_avif, heif.write_avif, _DEEP, max_side=32768),
    _Format("GIF", (".gif",), b"GIF8[79]a", gif.read),
    _HEIC,
    _FITS,
)
_GZIP_LEVEL = 6
_SIGNATURE_BYTES = 40  # as far as the usual list of brands in an AVIF file goes
_BY_NAME = {format.name: format for format in _FORMATS}
_BY_SUFFIX = {suffix: format for format in _FORMATS if format.write for suffix in format.suffixes}

SUFFIXES = tuple(_BY_SUFFIX)
"""Those that can be written."""
FITS_SUFFIXES, HEIC_SUFFIXES = _FITS.suffixes, _HEIC.suffixes
READ_SUFFIXES = tuple(
    suffix for format in _FORMATS if not format.needs or is_installed(format.needs) for suffix in format.suffixes
)
"""Those that can be read here."""


def read_picture(path: str | os.PathLike[str], *, max_pixels: int = MAX_PIXELS) -> Picture:
    """Read a PNG, JPEG, TIFF, WebP, BMP, AVIF, GIF, HEIC or FITS file, whatever its name, and turn it upright.

    Of a stack or an animation it reads the first plane, with a note. Raises ValueError for a file that is damaged, of
    another kind or over a limit.

    >>> import skimage.data
    >>> read_picture(Path(skimage.data.data_dir, "coffee.png")).colour.shape
    (400, 600, 3)
    """
    picture = _read(path, max_pixels, whole=False)
    assert isinstance(picture, Picture)
    return picture


def read_planes(path: str | os.PathLike[str], *, max_pixels: int = MAX_PIXELS) -> Picture | Stack:
    """Like `read_picture`, but to change the pixels: a stack comes whole, and a palette is left behind."""
    planes = _read(path, max_pixels, whole=True)
    return replace(planes, palette=None) if isinstance(planes, Picture) else planes


def write_picture(path: str | os.PathLike[str], picture: Picture) -> list[str]:
    """Write the format that the suffix names, whole or not at all. Return notes on all that the source loses."""
    format = _BY_SUFFIX.get(suffix_of(path))
    if format is None or format.write is None:
        raise ValueError(f"cannot tell a format from the name {path}; end it in one of {', '.join(SUFFIXES)}")
    if (side := max(picture.colour.shape[:2])) > format.max_side:
        raise ValueError(f"{format.name} holds at most {format.max_side} pixels a side, not {side}; write a .tif")
    picture, notes = fit(picture, format.name, format.features)
    with _writing(path) as file:
        notes += format.write(picture, file) or []
    return notes


def write_planes(path: str | os.PathLike[str], planes: Picture | Stack) -> list[str]:
    """Like `write_picture`, for a stack too. Only its own format holds one: others get its first plane, with a note."""
    if isinstance(planes, Picture):
        return write_picture(path, planes)
    own = _BY_NAME[planes.format]
    if suffix_of(path) not in own.suffixes or own.write_stack is None:
        first = replace(read_picture(planes.path, max_pixels=planes.max_pixels), palette=None)
        (edited,) = planes.edit(iter([first]))
        return [*write_picture(path, edited), f"a {own.suffixes[0]} would hold the whole file"]
    with _writing(path) as file:
        return own.write_stack(planes, file)


def advice_on_extras(path: Path, picture: Picture) -> list[str]:
    """Notes on which other formats would hold the metadata that this output cannot."""
    owners = (_BY_NAME[name] for name, extras in picture.extras.items() if extras)
    suffix = suffix_of(path)
    return [f"a {own.suffixes[0]} would hold the {own.name} metadata" for own in owners if suffix not in own.suffixes]


def as_shown(picture: Picture, source: Path) -> Picture:
    """Turn a picture upright, unless its file has sidecars, which refer to the rows and columns as they are stored."""
    turned = upright(picture)
    return replace(picture, pinned=True) if turned.colour is not picture.colour and sidecars.find(source) else turned


@contextmanager
def _writing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file in which writers can seek. For a name that ends in .gz it is packed afterwards."""
    with atomic_write(path) as file:
        if not suffix_of(path).endswith(".gz"):
            yield file
            return
        with tempfile.TemporaryFile(dir=Path(path).parent) as plain:
            yield plain
            plain.seek(0)
            with gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0) as packed:
                shutil.copyfileobj(plain, packed)


def _read(path: str | os.PathLike[str], max_pixels: int, *, whole: bool) -> Picture | Stack:
    with open(path, "rb") as file:
        start = file.read(_SIGNATURE_BYTES)
    format = next((format for format in _FORMATS if re.match(format.signature, start, re.DOTALL)), None)
    if format is None:
        unknown = "not a PNG, JPEG, TIFF, WebP or BMP image, nor AVIF, GIF, HEIC or FITS"
        raise ValueError(unknown if start else "the file is empty")
    found = isolation.call(_decode, format.name, Path(path).absolute(), max_pixels, whole)
    if isinstance(found, Stack):
        return found
    has_no_resolution = found.dpi and not min(found.dpi) > 0
    return as_shown(replace(found, dpi=None) if has_no_resolution else found, Path(path))


def _decode(name: str, path: Path, max_pixels: int, whole: bool) -> Picture | Stack:
    format = _BY_NAME[name]
    with path.open("rb") as file:
        try:
            return (
                format.read_planes(path, file, max_pixels)
                if whole and format.read_planes
                else format.read(file, max_pixels)
            )
        except Exception as error:  # decoders raise all kinds on bad data
            raise ValueError(f"cannot read this {name} file: {str(error) or type(error).__name__}") from error
