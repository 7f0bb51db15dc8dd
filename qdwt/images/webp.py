"""WebP."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

from qdwt.images import pillow
from qdwt.images.picture import Picture, dropped_notes, trailer_names

_FILE, _CHUNK = struct.Struct("<4sI4s"), struct.Struct("<4sI")
_KNOWN = {b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ANIM", b"ANMF", b"ICCP", b"EXIF", b"XMP "}


def read(file: BinaryIO, max_pixels: int) -> Picture:
    with pillow.opened(file, "WEBP") as image:
        picture = pillow.to_picture(image, max_pixels)
    private = ["the private WebP chunks"] if set(_chunk_names(file)) - _KNOWN else []
    return replace(picture, notes=picture.notes + dropped_notes(private + trailer_names(file.read())))


def _chunk_names(file: BinaryIO) -> Iterator[bytes]:
    """These are read up to the end of the picture."""
    file.seek(0)
    _, length, _ = _FILE.unpack(file.read(_FILE.size))
    while file.tell() <= length and len(header := file.read(_CHUNK.size)) == _CHUNK.size:
        name, size = _CHUNK.unpack(header)
        yield name
        file.seek(file.tell() + size + size % 2)


def write(picture: Picture, file: BinaryIO) -> None:
    # Lossy WebP halves the resolution of the colour at any quality. `exact` keeps the colour under transparent pixels.
    pillow.save(picture, file, "WEBP", lossless=True, exact=True, method=2, quality=25)
