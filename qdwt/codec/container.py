"""The bytes of a .qdw file: header, sections and checksum."""

import struct
import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

from qdwt.codec.colour import ColourSpace

MAGIC = b"\x89QDW"
VERSION = 1
MAX_SIDE = 1 << 20
MAX_METADATA = 1 << 25  # bytes of ICC profile, and of EXIF
BANKS = {1: "bank-1"}
MODELS = {1: "context-1"}

_FIELDS = struct.Struct("<4sBBBBHB9b3B")  # magic, version, bank, model, layout, step, strength, colour space

Bytes = bytes | bytearray | memoryview


class DecodeError(ValueError):
    """The data is not a whole, unaltered .qdw file that this release may decode. The message names the cause.

    >>> read_header(b"GIF89a")
    Traceback (most recent call last):
    qdwt.codec.container.DecodeError: not a .qdw file: it starts with b'GIF8', not b'\\x89QDW'
    """


@dataclass(frozen=True, kw_only=True)
class Header:
    """What a .qdw file says about its picture. `read_header` returns one.

    `channels` is 1 (grey), 2 (grey and alpha), 3 (RGB) or 4 (RGBA), and `bit_depth` 8 or 16. `shape` is that of the
    array that `decode` returns. `bank` and `model` name the wavelet and the weights that the file needs.

    >>> import numpy as np, qdwt.codec
    >>> header = read_header(qdwt.codec.encode(np.zeros((2, 5, 3), np.uint16)))
    >>> header.height, header.width, header.channels, header.bit_depth, header.bank
    (2, 5, 3, 16, 'bank-1')
    """

    shape: tuple[int, ...]
    bit_depth: int
    icc_profile: bytes | None = field(default=None, repr=False)
    exif: bytes | None = field(default=None, repr=False)
    version: int = VERSION
    bank: str = BANKS[1]
    model: str = MODELS[1]

    @property
    def height(self) -> int:
        return self.shape[0]

    @property
    def width(self) -> int:
        return self.shape[1]

    @property
    def channels(self) -> int:
        return self.shape[2] if len(self.shape) == 3 else 1


class Contents(NamedTuple):
    """Everything in a file."""

    header: Header
    step: int  # the index of the quantiser's step
    strength: int  # of the clean-up
    space: ColourSpace
    alpha: bytes
    stream: bytes


def pack(contents: Contents) -> bytes:
    header = contents.header
    layout = (header.channels if len(header.shape) == 3 else 0) | (header.bit_depth == 16) << 3
    metadata = [zlib.compress(item, 9) if item else b"" for item in (header.icc_profile, header.exif)]
    sections = [*metadata, contents.alpha, contents.stream]
    axes, origin = contents.space
    fields = _FIELDS.pack(MAGIC, VERSION, 1, 1, layout, contents.step, contents.strength, *axes, *origin)
    body = b"".join([fields, *map(_varint, [header.height, header.width, *map(len, sections)]), *sections])
    return body + zlib.crc32(body).to_bytes(4, "little")


def unpack(data: Bytes) -> Contents:
    """Check a file from end to end, and split it."""
    if not isinstance(data, Bytes):
        raise TypeError(f"data must be the bytes of a .qdw file, got {type(data).__name__}; try Path(...).read_bytes()")
    data = bytes(data)
    _check_signature(data)
    (height, width, *lengths), position = _read_varints(data, _FIELDS.size, 6)
    expected = position + sum(lengths) + 4
    if len(data) != expected:
        cause = "is truncated or damaged" if len(data) < expected else "is damaged or has extra bytes at its end"
        raise DecodeError(f"the file {cause}: it has {len(data)} bytes, and its header announces {expected}")
    if zlib.crc32(memoryview(data)[:-4]) != int.from_bytes(data[-4:], "little"):
        raise DecodeError("the file is damaged: its checksum does not match")

    _, version, bank, model, layout, step, strength, *space = _FIELDS.unpack_from(data)
    for name, number, known in (("bank", bank, BANKS), ("model", model, MODELS)):
        if number not in known:
            raise DecodeError(f"the file needs {name} {number}, which this release lacks; a newer qdwt may read it")
    sections = []
    for length in lengths:
        sections.append(data[position : position + length])
        position += length
    icc_profile, exif, alpha, stream = sections
    channels = layout & 7
    if layout > 15 or channels > 4 or bool(alpha) != (channels in (2, 4)):
        raise DecodeError(f"the header is invalid: layout {layout} with {len(alpha)} bytes of alpha")
    if not (0 < height <= MAX_SIDE and 0 < width <= MAX_SIDE):
        raise DecodeError(f"the header claims {width}×{height} pixels; a side must be from 1 to {MAX_SIDE}")
    header = Header(
        shape=(height, width, channels) if channels else (height, width),
        bit_depth=16 if layout & 8 else 8,
        icc_profile=inflate(icc_profile, MAX_METADATA, "colour profile") if icc_profile else None,
        exif=inflate(exif, MAX_METADATA, "EXIF data") if exif else None,
        version=version,
        bank=BANKS[bank],
        model=MODELS[model],
    )
    return Contents(header, step, strength, ColourSpace(tuple(space[:9]), tuple(space[9:])), alpha, stream)


def read_header(data: Bytes) -> Header:
    """The size, bit depth, colour profile and EXIF data of a .qdw file, without decoding its pixels.

    `data` is the whole file: its checksum is verified. Raises `DecodeError`.

    >>> import numpy as np, qdwt.codec
    >>> read_header(qdwt.codec.encode(np.zeros((2, 5), np.uint8), icc_profile=b"profile")).icc_profile
    b'profile'
    """
    return unpack(data).header


def inflate(section: bytes, limit: int, name: str) -> bytes:
    """Expand a zlib stream to at most `limit` bytes."""
    inflater = zlib.decompressobj()
    try:
        expanded = inflater.decompress(section, limit + 1)
    except zlib.error as error:
        raise DecodeError(f"the {name} is damaged: {error}") from error
    if len(expanded) > limit or not inflater.eof or inflater.unused_data:
        raise DecodeError(f"the {name} is damaged: it is not one zlib stream of at most {limit} bytes")
    return expanded


def _check_signature(data: bytes) -> None:
    if not data:
        raise DecodeError("the file is empty")
    if not MAGIC.startswith(data[:4]):
        raise DecodeError(f"not a .qdw file: it starts with {data[:4]!r}, not {MAGIC!r}")
    if len(data) > 4 and data[4] != VERSION:
        advice = "it is from a newer qdwt, or damaged" if data[4] > VERSION else "it is damaged"
        raise DecodeError(f"the file has format version {data[4]}, and this release reads version {VERSION}: {advice}")


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _read_varints(data: bytes, position: int, count: int) -> tuple[list[int], int]:
    numbers, number, shift = [], 0, 0
    for end, byte in enumerate(data[position : position + 6 * count], position + 1):
        number, shift = number | (byte & 127) << shift, shift + 7
        if byte < 128:
            numbers.append(number)
            number, shift = 0, 0
            if len(numbers) == count:
                return numbers, end
    raise DecodeError(f"the file is truncated or damaged: its {len(data)} bytes do not hold a whole header")
