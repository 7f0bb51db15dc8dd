"""BMP."""

import io
import struct
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from PIL import Image

from qdwt.images import pillow
from qdwt.images.density import METRES_PER_INCH
from qdwt.images.limits import check_metadata
from qdwt.images.picture import Picture, dropped_notes

_FILE_HEADER = struct.Struct("<2sI4xI")  # signature, size of the file, offset of the pixels
# BITMAPV4HEADER: its size, width, height, planes, bits, compression, bytes of pixels, pixels per metre, masks, space
_V4_HEADER = struct.Struct("<IiiHHII2i8x4I4s48x")
_V5_PROFILE = struct.Struct("<I52x4s52xII4x")  # BITMAPV5HEADER: its size, colour space, the profile's offset and size
_BIT_FIELDS, _BGRA_MASKS = 3, (0xFF0000, 0xFF00, 0xFF, 0xFF000000)
_SRGB, _EMBEDDED = b"BGRs", b"DEBM"  # spelt backwards
_UNKNOWN_DPI = (96, 96)  # what programs write when they know none
_LINKED, _CALIBRATED = b"KNIL", bytes(4)
_V4_SPACE = struct.Struct("<I52x4s48s")  # the header's size, its colour space, and that space's primaries and gammas


def read(file: BinaryIO, max_pixels: int) -> Picture:
    with pillow.opened(file, "BMP") as image:
        picture = pillow.to_picture(image, max_pixels)
    dpi = None if picture.dpi and tuple(round(dots, 1) for dots in picture.dpi) == _UNKNOWN_DPI else picture.dpi
    return replace(picture, dpi=dpi, icc_profile=_profile(file), notes=dropped_notes(_unread(file, picture)))


def write(picture: Picture, file: BinaryIO) -> None:
    if picture.alpha is not None:
        _write_with_alpha(picture.colour, picture.alpha, picture.dpi, file)
    elif picture.bits == 1 and picture.channels == 1:
        Image.fromarray(picture.pixels() > 127).save(file, "BMP", **({"dpi": picture.dpi} if picture.dpi else {}))
    else:
        pillow.save(picture, file, "BMP")


def _profile(file: BinaryIO) -> bytes | None:
    file.seek(_FILE_HEADER.size)
    header_size, space, offset, size = _V5_PROFILE.unpack(file.read(_V5_PROFILE.size).ljust(_V5_PROFILE.size))
    start = _FILE_HEADER.size + offset
    if header_size < _V5_PROFILE.size or space != _EMBEDDED or start + size > file.seek(0, io.SEEK_END):
        return None
    check_metadata(size)
    file.seek(start)
    return file.read(size) or None


def _unread(file: BinaryIO, picture: Picture) -> list[str]:
    """The names of what Pillow passes over."""
    file.seek(0)
    data = file.read().ljust(_FILE_HEADER.size + _V4_HEADER.size)
    start = _FILE_HEADER.unpack_from(data)[2]
    header_size, _, _, _, bits, *_ = _V4_HEADER.unpack_from(data, _FILE_HEADER.size)
    _, space, calibration = _V4_SPACE.unpack_from(data, _FILE_HEADER.size)
    has_space = header_size >= _V4_SPACE.size and (space == _LINKED or (space == _CALIBRATED and any(calibration)))
    unused = data[start + 3 : start + 4 * picture.area : 4] if bits == 32 and picture.alpha is None else b""
    return ["the colour space"] * has_space + ["the fourth byte of each pixel"] * (len(set(unused)) > 1)


def _write_with_alpha(colour: np.ndarray, alpha: np.ndarray, dpi: tuple[float, float] | None, file: BinaryIO) -> None:
    """Pillow writes an older header, under which readers ignore the fourth byte."""
    height, width = alpha.shape
    rows = np.dstack([np.broadcast_to(colour, (height, width, 3))[..., ::-1], alpha])[::-1].tobytes()
    density = [round(dots / METRES_PER_INCH) for dots in dpi or _UNKNOWN_DPI]
    start = _FILE_HEADER.size + _V4_HEADER.size
    file.write(_FILE_HEADER.pack(b"BM", start + len(rows), start))
    file.write(
        _V4_HEADER.pack(_V4_HEADER.size, width, height, 1, 32, _BIT_FIELDS, len(rows), *density, *_BGRA_MASKS, _SRGB)
    )
    file.write(rows)
