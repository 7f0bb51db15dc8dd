"""The framing of a PNG's chunks: a length, a type, a body and a checksum."""

import io
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from qdwt.images import limits

FRAMING = 12  # the bytes of all but the body


def read_chunks(file: BinaryIO) -> Iterator[tuple[bytes, bytes, bool]]:
    """The type and the body of each chunk from here to IEND, and whether its checksum is right."""
    first = file.tell()
    left, kind = file.seek(0, io.SEEK_END) - file.seek(first), b""
    while kind != b"IEND":
        start = file.read(8)
        length, kind = int.from_bytes(start[:4]), start[4:]
        left -= length + FRAMING
        if left < 0:
            raise OSError("it is truncated")
        if kind not in (b"IDAT", b"fdAT"):
            limits.check_metadata(length)
        body = file.read(length)
        yield kind, body, zlib.crc32(body, zlib.crc32(kind)) == int.from_bytes(file.read(4))


def chunk(kind: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + kind + body + zlib.crc32(body, zlib.crc32(kind)).to_bytes(4)


def body_of(whole: bytes) -> bytes:
    return whole[8:-4]
