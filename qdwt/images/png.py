"""PNG: libpng for the pixels, since Pillow cuts 16-bit colour to 8 bits, and the metadata chunk by chunk."""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from PIL import Image

from qdwt.images import limits, pillow
from qdwt.images.density import METRES_PER_INCH
from qdwt.images.exif import PREFIX
from qdwt.images.limits import LimitError
from qdwt.images.optional import find_imagecodecs, lacking
from qdwt.images.picture import Picture, dropped_notes, frame_notes
from qdwt.images.samples import change_depth, pack_bits

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER = struct.Struct(">IIBB")  # width, height, bits and colour type; three bytes of methods follow
_GREY, _RGB, _PALETTE, _GREY_ALPHA, _RGBA = 0, 2, 3, 4, 6
_COLOUR_TYPES = {1: _GREY, 2: _GREY_ALPHA, 3: _RGB, 4: _RGBA}  # by the number of samples
_FRAMING = 12  # the bytes of a chunk's length, type and checksum
_LEVEL = 4
_INFLATE_STEP = 1 << 24
_XMP_KEYWORD = b"XML:com.adobe.xmp"
_RAW_PROFILES = {b"Raw profile type exif": "exif", b"Raw profile type APP1": "exif", b"Raw profile type xmp": "xmp"}
_ICC_SIGNATURE = slice(36, 40), b"acsp"
_CHUNK_COST = 256  # counted against the limit on metadata, which so bounds the number of chunks as well
_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
_SPENT_CHUNKS = (b"fcTL", b"fdAT", b"iDOT")  # further frames, and Apple's index of the old pixels
_TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
_TYPED_CHUNKS = {b"bKGD": "background colour", b"sBIT": "significant bits"}  # these hold for one colour type
_COPIED_CHUNKS = {
    **dict.fromkeys([b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI"], "colour space chunks"),
    **dict.fromkeys([*_TEXT_CHUNKS, b"tIME"], "text"),
    **dict.fromkeys([b"sCAL", b"pCAL", b"oFFs"], "calibration"),
    b"pHYs": "pixel aspect ratio",
    **_TYPED_CHUNKS,
}
_NAMES = {b"iCCP": "colour profile", b"eXIf": "EXIF data"}


def read(file: BinaryIO, max_pixels: int) -> Picture:
    """Read the first frame. A palette becomes RGB, and tRNS an alpha channel."""
    pixel_chunks: dict[bytes, bytearray] = {}
    metadata = _Metadata()
    for kind, body, intact in _chunks(file):
        if not pixel_chunks and kind != b"IHDR":
            raise OSError("it does not start with a header")
        if kind not in _PIXEL_CHUNKS:
            metadata.add(kind, body if intact else None)  # viewers skip these too, if they are damaged
            continue
        if not intact:
            raise OSError(f"the checksum of its {kind.decode()} chunk is wrong")
        if not pixel_chunks:
            width, height, bits, colour_type = _HEADER.unpack_from(body)
            limits.check_size(height, width, max_pixels)
        pixel_chunks.setdefault(kind, bytearray()).extend(_chunk(kind, body))

    pixels = _decode(pixel_chunks, bits, colour_type)
    if colour_type == _PALETTE or b"tRNS" in pixel_chunks:
        metadata.drop_typed_chunks()
    packed = colour_type == _GREY and bits < 8 and pixels.ndim == 2
    return Picture.from_pixels(pixels, packed_bits=bits if packed else None, **metadata.fields())


def write(picture: Picture, file: BinaryIO) -> None:
    """Write a picture that has been fitted to PNG."""
    pixels = picture.pixels()
    height, width, samples = np.atleast_3d(pixels).shape
    bits = picture.packed_bits if picture.packed_bits in (1, 2, 4) and samples == 1 else 8 * pixels.itemsize
    if bits < 8:  # PNG then filters whole bytes, so packed rows encode as an 8-bit image
        pixels = pack_bits(change_depth(pixels, 8, bits), bits)
    file.write(SIGNATURE + _chunk(b"IHDR", _HEADER.pack(width, height, bits, _COLOUR_TYPES[samples]) + bytes(3)))
    file.writelines(_metadata_chunks(picture))
    file.writelines(_data_chunks(pixels))


class _Metadata:
    """Gathers the chunks that hold no pixels, within the limit on metadata."""

    def __init__(self) -> None:
        self._fields: dict[str, Any] = {"notes": ()}
        self._copied: dict[str, list[bytes]] = {}
        self._dropped: dict[str, None] = {}
        self._size = 0

    def add(self, kind: bytes, body: bytes | None) -> None:
        """Take a chunk, whose body is None if its checksum is wrong."""
        if kind in _SPENT_CHUNKS:
            return
        self._count(_CHUNK_COST + len(body or b""))
        name = _NAMES.get(kind) or f"{kind.decode() if kind.isalpha() else 'unnamed'} chunk"
        try:
            if body is None or not kind.isalpha():
                raise ValueError
            if not self._read(kind, body) and not self._copy(kind, body, name):
                self._dropped[f"the {name}"] = None
        except LimitError:
            raise
        except (ValueError, IndexError, struct.error, zlib.error):
            self._dropped[f"the {name}, which is damaged"] = None

    def drop_typed_chunks(self) -> None:
        for name in _TYPED_CHUNKS.values():
            if self._copied.pop(name, None):
                self._dropped[f"the {name}"] = None

    def fields(self) -> dict[str, Any]:
        notes = self._fields["notes"] + dropped_notes(list(self._dropped)[:16])
        place, signature = _ICC_SIGNATURE
        if (profile := self._fields.get("icc_profile")) and profile[place] != signature:
            notes += ("its colour profile is damaged",)
        return self._fields | {"notes": notes, "extras": {"PNG": self._copied}}

    def _read(self, kind: bytes, body: bytes) -> bool:
        """Fill the field that a chunk stands for, if there is one."""
        keyword, _, rest = body.partition(b"\0")
        if kind == b"iCCP":
            self._fields["icc_profile"] = self._inflate(rest[1:])
        elif kind == b"eXIf":
            self._fields["exif"] = body.removeprefix(PREFIX)
        elif kind in _TEXT_CHUNKS and keyword == _XMP_KEYWORD:
            self._fields["xmp"] = self._text(kind, rest)
        elif kind in _TEXT_CHUNKS and keyword in _RAW_PROFILES:  # ImageMagick's: a name, a length and hex digits
            block = bytes.fromhex(self._text(kind, rest).split(maxsplit=2)[2].decode())
            if keyword.endswith(b"APP1") and not block.startswith(PREFIX):
                return False
            self._fields.setdefault(_RAW_PROFILES[keyword], block.removeprefix(PREFIX))
        elif kind == b"pHYs" and body.endswith(b"\1"):
            self._fields["dpi"] = tuple(dots * METRES_PER_INCH for dots in struct.unpack_from(">II", body))
        elif kind == b"acTL":
            self._fields["notes"] = frame_notes(int.from_bytes(body[:4]))
        else:
            return False
        return True

    def _copy(self, kind: bytes, body: bytes, name: str) -> bool:
        """Keep a chunk that does not depend on the pixels. An unknown one says so by its first and last letters."""
        safe = kind in _COPIED_CHUNKS or kind[::3].islower()
        if safe:
            self._copied.setdefault(_COPIED_CHUNKS.get(kind, name), []).append(_chunk(kind, body))
        return safe

    def _text(self, kind: bytes, rest: bytes) -> bytes:
        """The text in what follows the keyword of a text chunk."""
        if kind == b"iTXt":  # a flag, a method, a language and a translated keyword come first
            text = rest[2:].split(b"\0", 2)[2]
            return self._inflate(text) if rest[0] else text
        return self._inflate(rest[1:]) if kind == b"zTXt" else rest

    def _inflate(self, data: bytes) -> bytes:
        inflater, pieces = zlib.decompressobj(), []
        while not inflater.eof:
            piece = inflater.decompress(data, _INFLATE_STEP)
            data = inflater.unconsumed_tail
            if not piece and not inflater.eof:
                raise ValueError("the stream is incomplete")
            self._count(len(piece))
            pieces.append(piece)
        return b"".join(pieces)

    def _count(self, size: int) -> None:
        self._size += size
        limits.check_metadata(self._size)


def _chunks(file: BinaryIO) -> Iterator[tuple[bytes, bytes, bool]]:
    """The type and the body of each chunk, and whether its checksum is right."""
    left, kind = file.seek(0, io.SEEK_END) - file.seek(len(SIGNATURE)), b""
    while kind != b"IEND":
        start = file.read(8)
        length, kind = int.from_bytes(start[:4]), start[4:]
        left -= length + _FRAMING
        if left < 0:
            raise OSError("it is truncated")
        if kind not in (b"IDAT", b"fdAT"):
            limits.check_metadata(length)
        body = file.read(length)
        yield kind, body, zlib.crc32(body, zlib.crc32(kind)) == int.from_bytes(file.read(4))


def _chunk(kind: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + kind + body + zlib.crc32(body, zlib.crc32(kind)).to_bytes(4)


def _metadata_chunks(picture: Picture) -> Iterator[bytes]:
    if picture.icc_profile:
        yield _chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.icc_profile))
    if picture.cicp:
        yield _chunk(b"cICP", bytes([*picture.cicp, 0, 1]))  # RGB, at full range
    if picture.exif:
        yield _chunk(b"eXIf", picture.exif)
    if picture.xmp:
        yield _chunk(b"iTXt", _XMP_KEYWORD + bytes(5) + picture.xmp)
    if picture.dpi:
        yield _chunk(b"pHYs", struct.pack(">IIB", *(round(dots / METRES_PER_INCH) for dots in picture.dpi), 1))
    for chunks in picture.extras.get("PNG", {}).values():
        yield from chunks


def _decode(chunks: dict[bytes, bytearray], bits: int, colour_type: int) -> np.ndarray:
    """Decode a file of the pixel chunks alone: libpng complains aloud about harmless metadata."""
    bare = b"".join([SIGNATURE, *chunks.values()])
    if imagecodecs := find_imagecodecs():
        return imagecodecs.png_decode(bare)
    if bits == 16 and colour_type != _GREY:
        raise lacking("imagecodecs", "16-bit colour or alpha")
    with pillow.opened(io.BytesIO(bare), "PNG") as image:
        if colour_type == _PALETTE:
            return np.asarray(image.convert("RGBA" if b"tRNS" in chunks else "RGB"))
        pixels = np.asarray(image.convert("L") if bits == 1 else image).astype(np.uint16 if bits == 16 else np.uint8)
    if b"tRNS" not in chunks or colour_type not in (_GREY, _RGB):
        return pixels
    white = 256**pixels.itemsize - 1
    transparent = np.frombuffer(chunks[b"tRNS"][8:-4], ">u2").astype(int) * (white // (2**bits - 1))
    return np.dstack([pixels, (np.atleast_3d(pixels) != transparent).any(2) * pixels.dtype.type(white)])


def _data_chunks(pixels: np.ndarray) -> Iterator[bytes | memoryview]:
    """The IDAT and IEND chunks."""
    after_header = len(SIGNATURE) + _FRAMING + _HEADER.size + 3
    if imagecodecs := find_imagecodecs():
        yield memoryview(imagecodecs.png_encode(pixels, level=_LEVEL))[after_header:]
    elif pixels.itemsize == 1:
        Image.fromarray(pixels).save(buffer := io.BytesIO(), "PNG", compress_level=_LEVEL)
        yield buffer.getbuffer()[after_header:]
    else:  # each row as its difference from the one above, which is filter 2
        rows = pixels.astype(">u2").reshape(len(pixels), -1).view(np.uint8)
        filtered = np.insert(np.diff(rows, axis=0, prepend=np.uint8(0)), 0, 2, axis=1)
        yield _chunk(b"IDAT", zlib.compress(filtered.tobytes(), _LEVEL)) + _chunk(b"IEND", b"")
