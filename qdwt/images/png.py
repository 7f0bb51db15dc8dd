"""PNG: libpng for the pixels, since Pillow cuts 16-bit colour to 8 bits, and the metadata chunk by chunk."""

import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from qdwt.images.exif import PREFIX
from qdwt.images.picture import Picture, change_depth, check_size, frame_notes

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_GREY = 0  # a colour type
_XMP_KEYWORD = b"XML:com.adobe.xmp\0"
_METRES_PER_INCH = 0.0254
_MAX_INFLATED = 1 << 26
_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
_COLOUR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI")
_TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt", b"tIME")


def read(file: BinaryIO, max_pixels: int) -> Picture:
    """Read the first frame. A palette becomes RGB, and tRNS an alpha channel."""
    file.seek(len(SIGNATURE))
    chunks = _chunks(file)
    kind, header = next(chunks)
    width, height, bits, colour_type = struct.unpack_from(">IIBB", header)
    check_size(height, width, max_pixels)

    bare = bytearray(SIGNATURE + _chunk(kind, header))  # libpng complains aloud about harmless metadata
    metadata: dict[str, Any] = {}
    extras: dict[str, list[bytes]] = {}
    for kind, body in chunks:
        if kind in _PIXEL_CHUNKS:
            bare += _chunk(kind, body)
        elif kind == b"iCCP":
            metadata["icc_profile"] = _inflate(body.partition(b"\0")[2][1:])
        elif kind == b"eXIf":
            metadata["exif"] = body.removeprefix(PREFIX)
        elif kind == b"iTXt" and body.startswith(_XMP_KEYWORD):
            text = body[len(_XMP_KEYWORD) + 2 :].split(b"\0", 2)[-1]
            metadata["xmp"] = _inflate(text) if body[len(_XMP_KEYWORD)] else text
        elif kind == b"pHYs" and body.endswith(b"\1"):
            metadata["dpi"] = tuple(dots * _METRES_PER_INCH for dots in struct.unpack_from(">II", body))
        elif kind == b"acTL":
            metadata["notes"] = frame_notes(int.from_bytes(body[:4]))
        elif kind in _COLOUR_CHUNKS:
            extras.setdefault("colour space chunks", []).append(_chunk(kind, body))
        elif kind in _TEXT_CHUNKS:
            extras.setdefault("text", []).append(_chunk(kind, body))
        elif kind == b"pHYs":
            extras["pixel aspect ratio"] = [_chunk(kind, body)]

    pixels = imagecodecs.png_decode(bare)
    packed = colour_type == _GREY and bits < 8 and pixels.ndim == 2
    return Picture.from_pixels(pixels, packed_bits=bits if packed else None, extras={"PNG": extras}, **metadata)


def write(picture: Picture, file: BinaryIO) -> None:
    """Write a picture that has been fitted to PNG."""
    pixels = picture.pixels()
    bits = picture.packed_bits if picture.packed_bits in (1, 2, 4) and pixels.ndim == 2 else 8 * pixels.itemsize
    # Below 8 bits PNG filters whole bytes, so packed rows encode as an 8-bit image with another header.
    encoded = memoryview(imagecodecs.png_encode(_pack(pixels, bits) if bits < 8 else pixels, level=4))
    header = struct.pack(">IIB", pixels.shape[1], pixels.shape[0], bits) + encoded[25:29]
    file.write(SIGNATURE + _chunk(b"IHDR", header))
    file.writelines(_metadata_chunks(picture))
    file.write(encoded[33:])


def _metadata_chunks(picture: Picture) -> Iterator[bytes]:
    if picture.icc_profile:
        yield _chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.icc_profile))
    if picture.exif:
        yield _chunk(b"eXIf", picture.exif)
    if picture.xmp:
        yield _chunk(b"iTXt", _XMP_KEYWORD + bytes(4) + picture.xmp)
    if picture.dpi:
        yield _chunk(b"pHYs", struct.pack(">IIB", *(round(dots / _METRES_PER_INCH) for dots in picture.dpi), 1))
    for chunks in picture.extras.get("PNG", {}).values():
        yield from chunks


def _chunks(file: BinaryIO) -> Iterator[tuple[bytes, bytes]]:
    kind = b""
    while kind != b"IEND":
        start = file.read(8)
        length, kind = int.from_bytes(start[:4]), start[4:]
        body, checksum = file.read(length), file.read(4)
        if len(checksum) < 4:
            raise OSError("it is truncated")
        if zlib.crc32(body, zlib.crc32(kind)) == int.from_bytes(checksum):
            yield kind, body
        elif kind in _PIXEL_CHUNKS:  # viewers skip other damaged chunks too
            raise OSError(f"the checksum of its {kind.decode()} chunk is wrong")


def _chunk(kind: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + kind + body + zlib.crc32(body, zlib.crc32(kind)).to_bytes(4)


def _inflate(data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    inflated = inflater.decompress(data, _MAX_INFLATED)
    if not inflater.eof:
        raise OSError(f"its metadata is incomplete or over {_MAX_INFLATED >> 20} MB")
    return inflated


def _pack(grey: np.ndarray, bits: int) -> np.ndarray:
    digits = np.unpackbits(change_depth(grey, 8, bits)[..., None] << (8 - bits), axis=-1, count=bits)
    return np.packbits(digits.reshape(len(grey), -1), axis=-1)
