"""The orientation in an EXIF block, edited in place.

Parsing EXIF and writing it out again would break maker notes, which hold offsets that no library knows about.
"""

import io
import struct
from typing import NamedTuple

from PIL.ExifTags import Base

from qdwt.images.directories import DirectoryReader, Encoding, Kind, from_block

PREFIX = b"Exif\0\0"
DAMAGED = "dropped the EXIF data, which is damaged"


class _Orientation(NamedTuple):
    value: int
    encoding: Encoding
    row: int  # where it stands
    link: int  # where the offset of the thumbnail's directory stands


def is_readable(exif: bytes) -> bool:
    try:
        from_block(exif)
    except ValueError:
        return False
    return True


def orientation(exif: bytes) -> int | None:
    """The orientation from 1 to 8, if the block gives one."""
    found = _find(exif)
    return found.value if found and 1 <= found.value <= 8 else None


def reset_orientation(exif: bytes) -> bytes:
    """The block for a picture that has been turned upright. Its thumbnail has not been, and is unlinked."""
    if (found := _find(exif)) is None:
        return exif
    encoding, edited = found.encoding, bytearray(exif)
    encoding.row.pack_into(edited, found.row, Base.Orientation, Kind.SHORT, 1, struct.pack(f"{encoding.order}H", 1))
    edited[found.link : found.link + encoding.offset.size] = encoding.offset.pack(0)
    return bytes(edited)


def _find(exif: bytes) -> _Orientation | None:
    try:
        reader = DirectoryReader(io.BytesIO(exif))
        table = reader.table(reader.first)
    except ValueError:
        return None
    encoding = reader.encoding
    for index, (tag, kind, _, field) in enumerate(table):
        if tag == Base.Orientation:
            (value,) = struct.unpack_from(encoding.order + ("I" if kind == Kind.LONG else "H"), field)
            row, link = (encoding.row_position(reader.first, place) for place in (index, len(table)))
            return _Orientation(value, encoding, row, link)
    return None
