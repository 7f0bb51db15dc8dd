"""The nested boxes that AVIF and HEIC files are made of (ISO base media file format)."""

import struct
from collections.abc import Iterator

_HEADER = struct.Struct(">I4s")  # size and type
_FULL = 4  # the bytes of a version and flags, with which most boxes start
_SAMPLE_TABLES = (b"moov", b"trak", b"mdia", b"minf", b"stbl")
_IMAGES = (b"av01", b"hvc1", b"grid", b"iden", b"iovl", b"jpeg", b"unci")


def boxes(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """The type and the body of each box."""
    position = 0
    while position + _HEADER.size <= len(data):
        size, kind = _HEADER.unpack_from(data, position)
        start = position + _HEADER.size
        if size == 1:  # a 64-bit size follows
            size, start = int.from_bytes(data[start : start + 8]), start + 8
        position = max(position + size, start) if size else len(data)
        yield kind, data[start:position]


def find(data: memoryview, kind: bytes, *deeper: bytes) -> Iterator[memoryview]:
    """The bodies of the boxes at the end of a path of types."""
    for found, body in boxes(data):
        if found == kind:
            yield from find(body[_FULL:] if kind == b"meta" else body, *deeper) if deeper else [body]


def description(data: bytes) -> bytes:
    """The box that describes what a decoder shows: the tracks of an animation, or else the list of images."""
    meta, tracks = (bytes(next(find(memoryview(data), kind), b"")) for kind in (b"meta", b"moov"))
    is_sequence = data[8:12] == b"avis"  # the major brand
    return (tracks or meta) if is_sequence else (meta or tracks)


def first_frame(data: bytes) -> bytes:
    """The file with each track cut to one frame: one chunk, of one sample. No box moves."""
    edited = bytearray(data)
    for table in find(memoryview(edited), *_SAMPLE_TABLES):
        for kind, body in boxes(table):
            if kind in (b"stco", b"co64", b"stsc") and any(body[_FULL : _FULL + 4]):
                struct.pack_into(">I", body, _FULL, 1)  # the number of entries
                if kind == b"stsc":
                    struct.pack_into(">I", body, _FULL + 8, 1)  # the samples in the first chunk
    return bytes(edited)


def count_images(data: bytes) -> int:
    """How many still images stand alone: those that are no tile, thumbnail, alpha or other part of another."""
    images = set()
    for listing in find(memoryview(data), b"meta", b"iinf"):
        for item in find(listing[_FULL + (4 if listing[0] else 2) :], b"infe"):
            end = _FULL + (4 if item[0] > 2 else 2)
            if item[end + 2 : end + 6] in _IMAGES:
                images.add(int.from_bytes(item[_FULL:end]))
    for references in find(memoryview(data), b"meta", b"iref"):
        width = 4 if references[0] else 2
        for kind, body in boxes(references[_FULL:]):
            if kind == b"dimg":  # from an image to its parts, after their count
                images -= {int.from_bytes(body[at : at + width]) for at in range(width + 2, len(body), width)}
            elif kind in (b"thmb", b"auxl"):
                images.discard(int.from_bytes(body[:width]))
    return len(images)
