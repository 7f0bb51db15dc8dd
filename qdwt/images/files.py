"""Reading a file by its content, and writing one by its suffix."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from qdwt.images import bmp, fits, foreign, gif, heif, isolation, jpeg, packing, png, sidecars, tiff, webp
from qdwt.images.arrays import layout, mrc, nifti, npy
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
    read: Callable[..., Picture]  # takes the file and the limit on pixels
    write: Callable[[Picture, BinaryIO], list[str] | None] | None = None  # notes on losses that `fit` cannot foresee
    features: Feature = Feature.GREY
    max_side: int = 2**31 - 1
    read_planes: Callable[..., Picture | Stack] | None = None  # takes the path before those
    all_planes: Callable[[Stack], Iterator[Picture]] = layout.all_planes
    write_stack: Callable[[Stack, BinaryIO], list[str]] | None = None
    needs: str | None = None  # the module of an extra, without which folders are not searched for it


_AMBIGUOUS = (
    ".map",
    ".map.gz",
    ".rec",
    ".st",
    ".ali",
)  # other formats use them too, so folders are not searched for them
_BLOCKS = Feature.ICC_PROFILE | Feature.EXIF | Feature.XMP
_WEB = _BLOCKS | Feature.LONG_METADATA | Feature.ALPHA
_DEEP = _WEB | Feature.GREY | Feature.SIXTEEN_BITS | Feature.CICP
_MEASURED = Feature.GREY | Feature.SIXTEEN_BITS | Feature.OWN_UNITS
_TIFF = _Format(
    "TIFF",
    (".tif", ".tiff", ".btf"),
    b"II[*+]\0|MM\0[*+]",
    tiff.read,
    tiff.write,
    ~(Feature.CICP | Feature.PALETTE_WITH_ALPHA),
    read_planes=tiff.read_planes,
    all_planes=tiff.all_planes,
    write_stack=tiff.write_stack,
)
_HEIC = _Format(
    "HEIC", (".heic", ".heif", ".hif"), b"....ftyp(hei[cxms]|hev[cxms]|mif1|msf1)", heif.read_heic, needs="pillow_heif"
)
_FITS = _Format(
    "FITS",
    tuple(suffix + packed for packed in ("", ".gz", ".bz2", ".fz") for suffix in (".fits", ".fit", ".fts")),
    fits.SIGNATURE,
    fits.read,
    fits.write,
    _MEASURED,
    read_planes=fits.read_planes,
    all_planes=fits.all_planes,
    write_stack=fits.write_stack,
    needs="astropy",
)
_ARRAYS = (
    _FITS,
    _Format(
        "NIfTI",
        (".nii", ".nii.gz"),
        nifti.SIGNATURE,
        nifti.ADAPTER.read,
        nifti.write,
        _MEASURED,
        max_side=32767,
        read_planes=nifti.ADAPTER.read_planes,
        write_stack=layout.write_stack,
        needs="nibabel",
    ),
    _Format(
        "MRC",
        (".mrc", ".mrcs", ".mrc.gz", ".mrc.bz2", *_AMBIGUOUS),
        mrc.SIGNATURE,
        mrc.ADAPTER.read,
        mrc.write,
        _MEASURED,
        read_planes=mrc.ADAPTER.read_planes,
        write_stack=mrc.write_stack,
        needs="mrcfile",
    ),
    _Format(
        "NumPy",
        (".npy",),
        npy.SIGNATURE,
        npy.ADAPTER.read,
        npy.write,
        _MEASURED | Feature.ALPHA | Feature.OTHER_CHANNELS,
        read_planes=npy.ADAPTER.read_planes,
        write_stack=layout.write_stack,
    ),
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
    _Format("AVIF", (".avif",), b"....ftyp(....){0,7}avi[fs]", heif.read_avif, heif.write_avif, _DEEP, max_side=32768),
    _Format("GIF", (".gif",), b"GIF8[79]a", gif.read),
    _HEIC,
    *_ARRAYS,
)
_SIGNATURE_BYTES = 348  # as far as NIfTI's
_BY_NAME = {format.name: format for format in _FORMATS}
_BY_SUFFIX = {suffix: format for format in _FORMATS if format.write for suffix in format.suffixes}

SUFFIXES = tuple(_BY_SUFFIX)
"""Those that can be written."""
READ_SUFFIXES = tuple(
    suffix
    for format in _FORMATS
    if not format.needs or is_installed(format.needs)
    for suffix in format.suffixes
    if suffix not in _AMBIGUOUS
)
"""Those that folders are searched for, as far as they can be read here."""
ARRAY_SUFFIXES = tuple(suffix for format in _ARRAYS for suffix in format.suffixes)
"""Those of FITS, NIfTI, MRC and .npy."""


def read_picture(path: str | os.PathLike[str], *, max_pixels: int = MAX_PIXELS) -> Picture:
    """Read a file of any of the formats, whatever its name, and turn it upright.

    Of a stack or an animation it reads the first plane, with a note. Raises ValueError for a file that is damaged, of
    another kind or over a limit.

    >>> import skimage.data
    >>> read_picture(Path(skimage.data.data_dir, "coffee.png")).colour.shape
    (400, 600, 3)
    """
    return _first_plane(Path(path), max_pixels, ())


def read_planes(
    path: str | os.PathLike[str], *, max_pixels: int = MAX_PIXELS, extensions: Sequence[str] = ()
) -> Picture | Stack:
    """Like `read_picture`, but to change the pixels: a stack comes whole, and a palette is left behind.

    `extensions` chooses among the images of a FITS file, by name, pattern or number.
    """
    planes = _read(Path(path), max_pixels, extensions, whole=True)
    return planes.editable() if isinstance(planes, Picture) else planes


def planes_of(planes: Picture | Stack) -> Iterator[Picture]:
    """Each plane as its file has it, one at a time."""
    return iter([planes]) if isinstance(planes, Picture) else _BY_NAME[planes.format].all_planes(planes)


def write_picture(path: str | os.PathLike[str], picture: Picture) -> list[str]:
    """Write the format that the suffix names, whole or not at all. Return notes on all that the source loses."""
    format = _BY_SUFFIX.get(suffix_of(path))
    if format is None or format.write is None:
        raise ValueError(f"cannot tell a format from the name {path}; end it in one of {', '.join(SUFFIXES)}")
    if (side := max(picture.colour.shape[:2])) > format.max_side:
        raise ValueError(f"{format.name} holds at most {format.max_side} pixels a side, not {side}; write a .tif")
    picture, notes = fit(picture, format.name, format.features)
    with packing.writing(Path(path)) as file:
        notes += format.write(picture, file) or []
    return notes


def write_planes(path: str | os.PathLike[str], planes: Picture | Stack) -> list[str]:
    """Like `write_picture`, for a stack too. Only its own format holds one: others get its first plane, with a note."""
    if isinstance(planes, Picture):
        return write_picture(path, planes)
    own = _BY_NAME[planes.format]
    if suffix_of(path) not in own.suffixes or own.write_stack is None:
        first = _first_plane(planes.path, planes.max_pixels, planes.extensions).editable()
        (edited,) = planes.edit(iter([first]))
        notes = write_picture(path, replace(edited, history=planes.history))
        return notes + [f"a {own.suffixes[0]} would hold the whole file"] * bool(notes)
    with packing.writing(Path(path)) as file:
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


def remedy_for(suffix: str) -> str | None:
    """What to do about files with a suffix that folders are not searched for, if it is one of an image."""
    if kind := foreign.by_suffix(suffix):
        return f"{kind.name} is not read: {kind.remedy}"
    format = next((format for format in _FORMATS if suffix in format.suffixes), None)
    if suffix in _AMBIGUOUS:
        return f"to read {suffix} files as MRC, name them on the command line"
    return (
        f"to read {format.name}, run: pip install {format.needs.replace('_', '-')}" if format and format.needs else None
    )


def _first_plane(path: Path, max_pixels: int, extensions: Sequence[str]) -> Picture:
    picture = _read(path, max_pixels, extensions, whole=False)
    assert isinstance(picture, Picture)
    return picture


def _read(path: Path, max_pixels: int, extensions: Sequence[str], *, whole: bool) -> Picture | Stack:
    format = _recognise(path)
    options = (max_pixels, extensions) if format is _FITS else (max_pixels,)
    found = isolation.call(_decode, format.name, path.absolute(), whole, *options)
    if isinstance(found, Stack):
        return found
    has_no_resolution = found.dpi and not min(found.dpi) > 0
    return as_shown(replace(found, dpi=None) if has_no_resolution else found, path)


def _recognise(path: Path) -> _Format:
    with path.open("rb") as file:
        start = file.read(_SIGNATURE_BYTES)
    if packer := packing.packer_of(start):
        try:
            with packing.opened(path) as unpacked:
                start = unpacked.read(_SIGNATURE_BYTES)
        except Exception as error:  # zlib has its own kind
            raise ValueError(f"cannot unpack it with {packer}, so it is truncated or damaged: {error}") from error
    format = next((one for one in (_ARRAYS if packer else _FORMATS) if re.match(one.signature, start, re.DOTALL)), None)
    if format is None or format is _TIFF:  # DICOM and raw files may start like a TIFF
        kind = foreign.by_content(start) or (foreign.by_suffix(suffix_of(path)) if start and not format else None)
        if kind:
            raise ValueError(f"it is in the {kind.name} format, which this command does not read; {kind.remedy}")
    if format:
        return format
    if packer:
        raise ValueError(f"{packer} has packed something else in it than FITS, NIfTI or MRC; unpack it first")
    unknown = "not a PNG, JPEG, TIFF, WebP or BMP image, nor AVIF, GIF, HEIC, FITS, NIfTI, MRC or .npy"
    raise ValueError(unknown if start else "the file is empty")


def _decode(name: str, path: Path, whole: bool, *options: object) -> Picture | Stack:
    format = _BY_NAME[name]
    with path.open("rb") as file:
        try:
            return (
                format.read_planes(path, file, *options)
                if whole and format.read_planes
                else format.read(file, *options)
            )
        except Exception as error:  # decoders raise all kinds on bad data
            raise ValueError(f"cannot read this {name} file: {str(error) or type(error).__name__}") from error
