"""Orientation, and the little of the TIFF structure that it takes to edit EXIF in place.

Parsing EXIF and writing it out again would break maker notes, which hold offsets that no library knows about.
"""

import re
import struct
from dataclasses import replace

import numpy as np

from qdwt.images.picture import Picture

PREFIX = b"Exif\0\0"
_ORIENTATION, _SHORT, _LONG = 274, 3, 4
_ENTRY_SIZE = 12


def first_directory(tiff: bytes | bytearray | memoryview) -> tuple[str, dict[int, slice], int]:
    """The byte order of a TIFF structure, where each tag of its first directory lies, and where that directory ends."""
    order = "<" if tiff[:2] == b"II" else ">"
    (start,) = struct.unpack_from(f"{order}I", tiff, 4)
    (count,) = struct.unpack_from(f"{order}H", tiff, start)
    places = range(start + 2, start + 2 + count * _ENTRY_SIZE, _ENTRY_SIZE)
    entries = {struct.unpack_from(f"{order}H", tiff, at)[0]: slice(at, at + _ENTRY_SIZE) for at in places}
    return order, entries, places.stop


def upright(picture: Picture) -> Picture:
    """Turn the pixels as the EXIF orientation asks, and reset it, so that every viewer and format shows the same."""
    exif = bytearray(picture.exif or b"")
    try:
        order, entries, end = first_directory(exif)
        _, kind, _, value = struct.unpack(f"{order}HHI4s", exif[entries[_ORIENTATION]])
    except (struct.error, KeyError):
        return picture
    (orientation,) = struct.unpack_from(order + ("I" if kind == _LONG else "H"), value)
    if not 2 <= orientation <= 8:
        return picture

    exif[entries[_ORIENTATION]] = struct.pack(f"{order}HHIHH", _ORIENTATION, _SHORT, 1, 1, 0)
    exif[end : end + 4] = bytes(4)  # unlink the thumbnail, which is not turned
    return replace(
        picture,
        colour=_turn(picture.colour, orientation),
        alpha=None if picture.alpha is None else _turn(picture.alpha, orientation),
        exif=bytes(exif),
        xmp=picture.xmp and re.sub(rb"""(tiff:Orientation(?:=["']|>))[2-8]""", rb"\g<1>1", picture.xmp),
        dpi=picture.dpi[::-1] if picture.dpi and orientation >= 5 else picture.dpi,
    )


def _turn(samples: np.ndarray, orientation: int) -> np.ndarray:
    if orientation >= 5:
        samples = samples.swapaxes(0, 1)
    return np.flip(samples, [(), (1,), (0, 1), (0,)][(orientation - 1) % 4])
