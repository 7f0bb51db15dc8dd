"""The bytes of a .qdw file: header, sections and checksum."""

import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from qdwt.codec.colour import ColourSpace
from qdwt.codec.quantiser import NO_SHIFTS, Steps

MAGIC = b"\x89QDW"
VERSION = 3  # the newest. A file is written in the oldest version that holds it, which is 2 if it has no records.
MAX_SIDE = 1 << 20
MAX_METADATA = 1 << 25  # bytes of ICC profile, of EXIF, and of records
MAX_RECORDS = 4096
NO_BANK = "none"
BANKS = {0: NO_BANK, 1: "bank-1"}
MODELS = {1: "context-1"}
EXACT_CODINGS = {1: "deflate", 2: "webp", 3: "jpeg-xl"}  # the models of a file with no bank

_START = struct.Struct("<4sBBBB")  # magic, version, bank, model, layout
_CHANNELS, _SIXTEEN_BITS = 0b0111, 0b1000  # in the layout
_RENDERING = struct.Struct("<H9b3B3B2H10b")  # step, axes, origin, strengths, unused range below and above, shifts
_RENDERING_1 = struct.Struct("<HB9b3B")  # step, strength, axes, origin
_SECTIONS = {
    1: ("icc_profile", "exif", "alpha", "stream"),
    2: ("icc_profile", "exif", "alpha", "rendering", "areas", "edges", "stream"),
    3: ("icc_profile", "exif", "records", "alpha", "rendering", "areas", "edges", "stream"),
}
_RECORD = struct.Struct("<BI")  # the lengths of its name and of its value, which follow
_CHECKSUM_BYTES = 4
_VARINT_BYTES = 6  # on average, at most

Bytes = bytes | bytearray | memoryview


class DecodeError(ValueError):
    """The data is not a whole, unaltered .qdw file that this release may decode. The message names the cause.

    >>> read_header(b"GIF89a")
    Traceback (most recent call last):
    qdwt.codec.container.DecodeError: not a .qdw file: it starts with b'GIF8', not b'\\x89QDW'
    """


@dataclass(frozen=True, kw_only=True)
class Header:
    """The size, coding and metadata of a .qdw file. `read_header` returns one.

    `channels` is 1 (grey), 2 (grey and alpha), 3 (RGB) or 4 (RGBA), and `bit_depth` 8 or 16. `shape` is that of the
    array that `decode` returns. `bank` and `model` name the wavelet and the weights that the file needs. A `lossless`
    file has the bank "none", and its `model` names the lossless coding. `icc_profile`, `exif` and `metadata` are what
    `encode` was given, or None.

    >>> import numpy as np, qdwt.codec
    >>> header = read_header(qdwt.codec.encode(np.zeros((2, 5, 3), np.uint16), lossless=True))
    >>> header.height, header.width, header.channels, header.bit_depth, header.lossless
    (2, 5, 3, 16, True)
    """

    shape: tuple[int, ...]
    bit_depth: int
    icc_profile: bytes | None = field(default=None, repr=False)
    exif: bytes | None = field(default=None, repr=False)
    metadata: Mapping[str, bytes] | None = field(default=None, repr=False, hash=False)
    version: int = 2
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

    @property
    def lossless(self) -> bool:
        return self.bank == NO_BANK


class Rendering(NamedTuple):
    """The numbers that take a lossy file's integers to pixels."""

    steps: Steps
    space: ColourSpace
    strengths: tuple[int, ...]  # of the clean-up, for three colours
    limits: tuple[int, int]  # the least and the greatest sample


class Contents(NamedTuple):
    """Everything in a file. A lossless one has only a header and a stream."""

    header: Header
    stream: bytes
    rendering: Rendering | None = None
    alpha: bytes = b""
    areas: bytes = b""
    edges: bytes = b""


def pack(contents: Contents) -> bytes:
    header = contents.header
    layout = (header.channels if len(header.shape) == 3 else 0) | _SIXTEEN_BITS * (header.bit_depth == 16)
    bank, model = _number(BANKS, header.bank), _number(EXACT_CODINGS if header.lossless else MODELS, header.model)
    parts = contents._asdict() | {
        "icc_profile": zlib.compress(header.icc_profile, 9) if header.icc_profile else b"",
        "exif": zlib.compress(header.exif, 9) if header.exif else b"",
        "records": zlib.compress(pack_records(header.metadata), 9) if header.metadata else b"",
        "rendering": _pack_rendering(contents.rendering, header) if contents.rendering else b"",
    }
    version = 3 if header.metadata else 2
    sections = [parts[name] for name in _SECTIONS[version]]
    numbers = map(varint, [header.height, header.width, *map(len, sections)])
    body = b"".join([_START.pack(MAGIC, version, bank, model, layout), *numbers, *sections])
    return body + zlib.crc32(body).to_bytes(_CHECKSUM_BYTES, "little")


def unpack(data: Bytes) -> Contents:
    """Check a file from end to end, and split it."""
    if not isinstance(data, Bytes):
        raise TypeError(f"data must be the bytes of a .qdw file, got {type(data).__name__}; try Path(...).read_bytes()")
    data = bytes(data)
    size, sections = _split(data)
    header = _unpack_header(data, size, sections)
    stream, alpha, areas, edges = (sections.get(name, b"") for name in ("stream", "alpha", "areas", "edges"))
    if header.lossless:
        if alpha or areas or edges or sections["rendering"]:
            raise DecodeError("the header is invalid: a lossless file has sections of a lossy one")
        return Contents(header, stream)
    if bool(alpha) != (header.channels in (2, 4)):
        raise DecodeError(f"the header is invalid: layout {header.channels} with {len(alpha)} bytes of alpha")
    if header.version == 1:
        return Contents(header, stream, _unpack_rendering_1(data, header), alpha)
    return Contents(header, stream, _unpack_rendering(sections["rendering"], header), alpha, areas, edges)


def read_header(data: Bytes) -> Header:
    """The size, bit depth, colour profile and metadata of a .qdw file, without decoding its pixels.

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


def varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def pack_records(records: Mapping[str, bytes]) -> bytes:
    return b"".join(_RECORD.pack(len(name), len(value)) + name.encode() + value for name, value in records.items())


def is_record_name(name: str) -> bool:
    return 0 < len(name) < 256 and name.isascii() and name.isprintable()


def _unpack_records(data: bytes) -> dict[str, bytes]:
    records: dict[str, bytes] = {}
    end = 0
    while end + _RECORD.size <= len(data) and len(records) < MAX_RECORDS:
        name_length, length = _RECORD.unpack_from(data, end)
        start = end + _RECORD.size + name_length
        name = data[start - name_length : start].decode("latin-1")
        if not is_record_name(name) or name in records:
            break
        end = start + length
        records[name] = data[start:end]
    if end != len(data) or not records:
        raise DecodeError(
            f"the metadata is damaged: it is not a list of 1 to {MAX_RECORDS} records with distinct names"
        )
    return records


def _split(data: bytes) -> tuple[tuple[int, int], dict[str, bytes]]:
    """The picture's size and the sections by name, once the signature, the length and the checksum are right."""
    version = _checked_version(data)
    names, position = _SECTIONS[version], _START.size + _RENDERING_1.size * (version == 1)
    (height, width, *lengths), position = _read_varints(data, position, 2 + len(names))
    expected = position + sum(lengths) + _CHECKSUM_BYTES
    if len(data) != expected:
        cause = "is truncated or damaged" if len(data) < expected else "is damaged or has extra bytes at its end"
        raise DecodeError(f"the file {cause}: it has {len(data)} bytes, and its header announces {expected}")
    if zlib.crc32(memoryview(data)[:-_CHECKSUM_BYTES]) != int.from_bytes(data[-_CHECKSUM_BYTES:], "little"):
        raise DecodeError("the file is damaged: its checksum does not match")
    sections = {}
    for name, length in zip(names, lengths, strict=True):
        sections[name] = data[position : position + length]
        position += length
    return (height, width), sections


def _checked_version(data: bytes) -> int:
    if not data:
        raise DecodeError("the file is empty")
    start, rest = data[: len(MAGIC)], data[len(MAGIC) : len(MAGIC) + 1]
    if not MAGIC.startswith(start):
        raise DecodeError(f"not a .qdw file: it starts with {start!r}, not {MAGIC!r}")
    version = rest[0] if rest else VERSION
    if version not in _SECTIONS:
        advice = "it is from a newer qdwt, or damaged" if version > VERSION else "it is damaged"
        raise DecodeError(f"the file has format version {version}, and this release reads 1 to {VERSION}: {advice}")
    return version


def _unpack_header(data: bytes, size: tuple[int, int], sections: dict[str, bytes]) -> Header:
    _, version, bank, model, layout = _START.unpack_from(data)
    banks = BANKS if version > 1 else {1: BANKS[1]}
    models = EXACT_CODINGS if banks.get(bank) == NO_BANK else MODELS
    for name, number, known in (("bank", bank, banks), ("model", model, models)):
        if number not in known:
            raise DecodeError(f"the file needs {name} {number}, which this release lacks; a newer qdwt may read it")
    channels = layout & _CHANNELS
    if layout > _CHANNELS | _SIXTEEN_BITS or channels > 4:
        raise DecodeError(f"the header is invalid: there is no layout {layout}")
    if not all(0 < side <= MAX_SIDE for side in size):
        raise DecodeError(f"the header claims {size[1]}×{size[0]} pixels; a side must be from 1 to {MAX_SIDE}")
    icc_profile, exif, records = sections["icc_profile"], sections["exif"], sections.get("records")
    return Header(
        shape=(*size, channels) if channels else size,
        bit_depth=16 if layout & _SIXTEEN_BITS else 8,
        icc_profile=inflate(icc_profile, MAX_METADATA, "colour profile") if icc_profile else None,
        exif=inflate(exif, MAX_METADATA, "EXIF data") if exif else None,
        metadata=_unpack_records(inflate(records, MAX_METADATA, "metadata")) if records else None,
        version=version,
        bank=banks[bank],
        model=models[model],
    )


def _pack_rendering(rendering: Rendering, header: Header) -> bytes:
    steps, space, strengths, (least, greatest) = rendering
    unused = least, _peak(header) - greatest
    return _RENDERING.pack(steps.number, *space.axes, *space.origin, *strengths, *unused, *steps.shifts).rstrip(b"\0")


def _unpack_rendering(section: bytes, header: Header) -> Rendering:
    if len(section) > _RENDERING.size:
        raise DecodeError(
            f"the rendering section is damaged: it has {len(section)} bytes, not at most {_RENDERING.size}"
        )
    fields = iter(_RENDERING.unpack(section.ljust(_RENDERING.size, b"\0")))
    (step,), axes, origin, strengths, (below, above), shifts = (
        tuple(next(fields) for _ in range(count)) for count in (1, 9, 3, 3, 2, len(NO_SHIFTS))
    )
    if below + above > _peak(header):
        raise DecodeError(
            f"the rendering section is damaged: samples cannot lie from {below} to {_peak(header) - above}"
        )
    return Rendering(Steps(step, shifts), ColourSpace(axes, origin), strengths, (below, _peak(header) - above))


def _unpack_rendering_1(data: bytes, header: Header) -> Rendering:
    step, strength, *space = _RENDERING_1.unpack_from(data, _START.size)
    return Rendering(Steps(step), ColourSpace(tuple(space[:9]), tuple(space[9:])), (strength,) * 3, (0, _peak(header)))


def _peak(header: Header) -> int:
    return 2**header.bit_depth - 1


def _number(names: dict[int, str], name: str) -> int:
    return next(number for number in names if names[number] == name)


def _read_varints(data: bytes, position: int, count: int) -> tuple[list[int], int]:
    numbers, number, shift = [], 0, 0
    for end, byte in enumerate(data[position : position + _VARINT_BYTES * count], position + 1):
        number, shift = number | (byte & 127) << shift, shift + 7
        if byte < 128:
            numbers.append(number)
            number, shift = 0, 0
            if len(numbers) == count:
                return numbers, end
    raise DecodeError(f"the file is truncated or damaged: its {len(data)} bytes do not hold a whole header")
