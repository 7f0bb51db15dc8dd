"""Reading and writing a PNG: libpng for the pixels, since Pillow cuts 16-bit colour to 8 bits."""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from PIL import Image

from qdwt.images import limits, pillow
from qdwt.images.optional import find_imagecodecs, lacking
from qdwt.images.palette import MOST_COLOURS, Palette
from qdwt.images.picture import Picture, trailer_names
from qdwt.images.png.chunks import FRAMING, body_of, chunk, read_chunks
from qdwt.images.png.metadata import FORMAT, Metadata, chunks_before_pixels
from qdwt.images.samples import change_depth, pack_bits

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER = struct.Struct(">IIBB")  # width, height, bits and colour type; three bytes of methods follow
_GREY, _RGB, _PALETTE, _GREY_ALPHA, _RGBA = 0, 2, 3, 4, 6
_COLOUR_TYPES = {1: _GREY, 2: _GREY_ALPHA, 3: _RGB, 4: _RGBA}  # by the number of samples
_LEVEL = 4
_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")


def read(file: BinaryIO, max_pixels: int) -> Picture:
    """Read the first frame. A palette becomes grey or RGB, and tRNS an alpha channel."""
    pixel_chunks: dict[bytes, bytearray] = {}
    metadata = Metadata()
    file.seek(len(SIGNATURE))
    for kind, body, intact in read_chunks(file):
        if not pixel_chunks and kind != b"IHDR":
            raise OSError("it does not start with a header")
        if kind not in _PIXEL_CHUNKS:  # viewers skip these too, if they are damaged
            metadata.add(kind, body if intact else None, after_pixels=b"IDAT" in pixel_chunks)
            continue
        if not intact:
            raise OSError(f"the checksum of its {kind.decode()} chunk is wrong")
        if not pixel_chunks:
            width, height, bits, colour_type = _HEADER.unpack_from(body)
            limits.check_size(height, width, max_pixels)
        pixel_chunks.setdefault(kind, bytearray()).extend(chunk(kind, body))
    metadata.drop(trailer_names(file.read()))

    pixels, palette = _decode(pixel_chunks, bits, colour_type), None
    if colour_type == _PALETTE:
        pixels, palette = _palette(pixel_chunks).look_up(pixels)
    elif b"PLTE" in pixel_chunks:
        metadata.drop(["the suggested palette"])
    metadata.adapt(np.atleast_3d(pixels), bits, palette)
    packed = colour_type == _GREY and bits < 8 and pixels.ndim == 2
    return Picture.from_pixels(pixels, packed_bits=bits if packed else None, palette=palette, **metadata.fields())


def write(picture: Picture, file: BinaryIO) -> None:
    """Write a picture that has been fitted to PNG."""
    pixels = picture.pixels()
    height, width, samples = np.atleast_3d(pixels).shape
    bits, colour_type = 8 * pixels.itemsize, _COLOUR_TYPES[samples]
    if picture.palette:
        pixels, bits, colour_type = picture.palette.indices(pixels), picture.palette.bits, _PALETTE
    elif picture.packed_bits in (1, 2, 4) and samples == 1:
        pixels, bits = change_depth(pixels, 8, picture.packed_bits), picture.packed_bits
    if bits < 8:  # PNG then filters whole bytes, so packed rows encode as an 8-bit image
        pixels = pack_bits(pixels, bits)
    file.write(SIGNATURE + chunk(b"IHDR", _HEADER.pack(width, height, bits, colour_type) + bytes(3)))
    file.writelines(chunks_before_pixels(picture, bits))
    file.writelines(_data_chunks(pixels))


def _palette(chunks: dict[bytes, bytearray]) -> Palette:
    rgb, alpha = (body_of(bytes(chunks.get(kind, b""))) for kind in (b"PLTE", b"tRNS"))
    if not 0 < len(rgb) <= 3 * MOST_COLOURS or len(rgb) % 3:
        raise OSError("its palette is missing or damaged")
    return Palette.from_bytes(rgb, alpha or None)


def _decode(chunks: dict[bytes, bytearray], bits: int, colour_type: int) -> np.ndarray:
    """Decode a file of the pixel chunks alone: libpng complains aloud about harmless metadata."""
    bare = b"".join([SIGNATURE, *chunks.values()])
    if colour_type == _PALETTE:
        return pillow.decode(io.BytesIO(bare), FORMAT)  # the indices
    if imagecodecs := find_imagecodecs():
        return imagecodecs.png_decode(bare)
    if bits == 16 and colour_type != _GREY:
        raise lacking("imagecodecs", "16-bit colour or alpha")
    with pillow.opened(io.BytesIO(bare), "PNG") as image:
        pixels = np.asarray(image.convert("L") if bits == 1 else image).astype(np.uint16 if bits == 16 else np.uint8)
    if b"tRNS" not in chunks or colour_type not in (_GREY, _RGB):
        return pixels
    white = 256**pixels.itemsize - 1
    transparent = np.frombuffer(body_of(bytes(chunks[b"tRNS"])), ">u2").astype(int) * (white // (2**bits - 1))
    return np.dstack([pixels, (np.atleast_3d(pixels) != transparent).any(2) * pixels.dtype.type(white)])


def _data_chunks(pixels: np.ndarray) -> Iterator[bytes | memoryview]:
    """The IDAT and IEND chunks."""
    after_header = len(SIGNATURE) + FRAMING + _HEADER.size + 3
    if imagecodecs := find_imagecodecs():
        yield memoryview(imagecodecs.png_encode(pixels, level=_LEVEL))[after_header:]
    elif pixels.itemsize == 1:
        Image.fromarray(pixels).save(buffer := io.BytesIO(), "PNG", compress_level=_LEVEL)
        yield buffer.getbuffer()[after_header:]
    else:  # each row as its difference from the one above, which is filter 2
        rows = pixels.astype(">u2").reshape(len(pixels), -1).view(np.uint8)
        filtered = np.insert(np.diff(rows, axis=0, prepend=np.uint8(0)), 0, 2, axis=1)
        yield chunk(b"IDAT", zlib.compress(filtered.tobytes(), _LEVEL)) + chunk(b"IEND", b"")
