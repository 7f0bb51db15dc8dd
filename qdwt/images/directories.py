"""The structure that TIFF files and EXIF blocks share: a chain of directories, each a table of tagged values.

Values are copied without being understood, so that the tags of any instrument or program survive. tifffile and Pillow
cannot do that: they interpret what they read, write back only part of it, and set no limits on a damaged file.
"""

import io
import struct
from array import array
from collections.abc import Container, Iterable, Sequence
from enum import IntEnum
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qdwt.images import limits
from qdwt.images.limits import LimitError


class Kind(IntEnum):
    """The types of value: section 2 of TIFF 6.0, and BigTIFF's."""

    BYTE, ASCII, SHORT, LONG, RATIONAL, SBYTE, UNDEFINED, SSHORT, SLONG, SRATIONAL, FLOAT, DOUBLE, IFD = range(1, 14)
    LONG8, SLONG8, IFD8 = range(16, 19)


_DTYPES: dict[int, str] = {
    **dict.fromkeys([Kind.BYTE, Kind.ASCII, Kind.UNDEFINED], "u1"),
    **dict.fromkeys([Kind.LONG, Kind.RATIONAL, Kind.IFD], "u4"),
    **dict.fromkeys([Kind.SLONG, Kind.SRATIONAL], "i4"),
    **dict.fromkeys([Kind.LONG8, Kind.IFD8], "u8"),
    **{Kind.SBYTE: "i1", Kind.SHORT: "u2", Kind.SSHORT: "i2", Kind.SLONG8: "i8", Kind.FLOAT: "f4", Kind.DOUBLE: "f8"},
}
_RATIONALS = (Kind.RATIONAL, Kind.SRATIONAL)  # two numbers a value
_NARROWED: dict[int, int] = {Kind.LONG8: Kind.LONG, Kind.SLONG8: Kind.SLONG}  # outside BigTIFF
_EXIF, _GPS, _INTEROPERABILITY, _GLOBAL_PARAMETERS = 34665, 34853, 40965, 400
_CHILDREN: dict[int | None, set[int]] = {None: {_EXIF, _GPS, _GLOBAL_PARAMETERS}, _EXIF: {_INTEROPERABILITY}}
PHOTOSHOP_LAYERS = 37724  # gigabytes of pixels, which are never read
_CLASSIC, _BIG = 42, 43
_SHORTEST_HEADER = 8
_SHARING = 4  # pages may point to the same values, but not so often that they add up to this many times the file


class Entry(NamedTuple):
    """A tag with its numbers, or with the directory that it points to."""

    tag: int
    kind: int
    values: np.ndarray
    child: "Directory | None" = None


def entry(tag: int, kind: Kind, values: ArrayLike | bytes) -> Entry:
    """An entry of these numbers, or of these bytes."""
    if isinstance(values, bytes):
        return Entry(tag, kind, np.frombuffer(values, np.uint8))
    return Entry(tag, kind, np.asarray(values, _DTYPES[kind]).ravel())


class Directory(list[Entry]):
    """The entries of a directory. A tag may occur twice, and then the first one counts."""

    def find(self, tag: int) -> Entry | None:
        for entry in self:
            if entry.tag == tag:
                return entry
        return None

    def numbers(self, tag: int) -> list:
        found = self.find(tag)
        return [] if found is None else found.values.tolist()

    def number(self, tag: int, default: int = 0) -> int:
        """The first value of a tag that holds counts or codes."""
        found = self.find(tag)
        return int(found.values[0]) if found and found.values.size and found.values.dtype.kind == "u" else default

    def data(self, tag: int) -> bytes:
        found = self.find(tag)
        return b"" if found is None else found.values.tobytes()

    def only(self, tags: Container[int]) -> "Directory":
        return Directory(entry for entry in self if entry.tag in tags)

    def without(self, tags: Container[int]) -> "Directory":
        return Directory(entry for entry in self if entry.tag not in tags)

    def updated(self, entries: Sequence[Entry]) -> "Directory":
        """A copy in which `entries` take the place of any with their tags."""
        return Directory([*self.without({entry.tag for entry in entries}), *entries])


class Encoding(NamedTuple):
    """The byte order, as "<" or ">", and whether offsets have 64 bits (BigTIFF)."""

    order: str = "<"
    big: bool = False

    @property
    def offset(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "I"))

    @property
    def length(self) -> struct.Struct:
        """The number of rows in a table."""
        return struct.Struct(self.order + ("Q" if self.big else "H"))

    @property
    def row(self) -> struct.Struct:
        """Tag, kind, count, and a field that holds the values if they fit and their offset if not."""
        return struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))

    @property
    def signature(self) -> bytes:
        """The header, up to the offset of the first directory."""
        version = struct.pack(f"{self.order}HHH", _BIG, 8, 0) if self.big else struct.pack(f"{self.order}H", _CLASSIC)
        return (b"II" if self.order == "<" else b"MM") + version

    def row_position(self, directory: int, index: int) -> int:
        """Where a row of a table lies. After the last row comes the offset of the next directory."""
        return directory + self.length.size + index * self.row.size


_ENCODINGS = [Encoding(order, big) for order in "<>" for big in (False, True)]


class DirectoryReader:
    """Reads directories, in time and memory that the size of the file bounds. Damage raises ValueError.

    Attributes:
        first: The offset of the first directory.
        bytes_read: The size of the values so far that did not fit in their rows.
        damaged: The tags that were left out so far, since their values could not be read.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file, self.size = file, file.seek(0, io.SEEK_END)
        start = self.read(0, min(self.size, _SHORTEST_HEADER))
        encoding = next((encoding for encoding in _ENCODINGS if start.startswith(encoding.signature)), None)
        if encoding is None:
            raise ValueError("its header is damaged")
        self.encoding = encoding
        self._offset, self._length, self._row = encoding.offset, encoding.length, encoding.row
        self.first = self._number(len(encoding.signature), self._offset)
        self._dtypes = {kind: np.dtype(encoding.order + name) for kind, name in _DTYPES.items()}
        self.damaged: set[int] = set()
        self._rows_left = _SHARING * (self.size // self._row.size + limits.MAX_TAGS)
        self.bytes_read = self._bytes_before_page = 0

    def read(self, offset: int, size: int) -> bytes:
        if not 0 <= offset <= offset + size <= self.size:
            raise ValueError("it is truncated")
        self._file.seek(offset)
        return self._file.read(size)

    def chain(self) -> tuple[Sequence[int], str | None]:
        """The offsets of all pages, and what is wrong with the end of their chain, if anything."""
        offsets, seen, offset = array("Q"), set(), self.first
        while offset:
            if offset in seen:
                return offsets, "its pages form a loop"
            try:
                link = offset + self._length.size + self._row.size * self._rows_in(offset)
            except LimitError:
                if not offsets:
                    raise
                return offsets, "its list of pages is damaged"
            except ValueError:
                return offsets, "its list of pages breaks off"
            seen.add(offset)
            offsets.append(offset)
            limits.check_planes(len(offsets))
            offset = self._number(link, self._offset) if link + self._offset.size <= self.size else 0
        return offsets, None

    def table(self, offset: int) -> list[tuple[int, int, int, bytes]]:
        """The rows of a directory, as `Encoding.row` describes them."""
        rows = self._rows_in(offset)
        self._rows_left -= rows
        if self._rows_left < 0:
            raise LimitError("its directories overlap, and list more tags than the file has room for")
        return list(self._row.iter_unpack(self.read(offset + self._length.size, rows * self._row.size)))

    def directory(self, offset: int) -> Directory:
        """A page's directory, with the EXIF and GPS directories below it."""
        self._bytes_before_page = self.bytes_read
        return self._directory(offset, parent=None)

    def _directory(self, offset: int, parent: int | None) -> Directory:
        entries, children = Directory(), set(_CHILDREN.get(parent, ()))
        for tag, kind, count, field in self.table(offset):
            try:
                values = self._values(kind, 0 if tag == PHOTOSHOP_LAYERS else count, field)
                if tag in children:
                    children.remove(tag)
                    child = self._directory(Directory([Entry(tag, kind, values)]).number(tag), parent=tag)
                    entries.append(Entry(tag, Kind.LONG, values, child))
                elif tag in (_EXIF, _GPS, _INTEROPERABILITY):  # repeated or out of place: a way to form loops
                    self.damaged.add(tag)
                else:
                    entries.append(Entry(tag, kind, values))
            except LimitError:
                raise
            except ValueError:
                self.damaged.add(tag)
        return entries

    def _values(self, kind: int, count: int, field: bytes) -> np.ndarray:
        if (dtype := self._dtypes.get(kind)) is None:
            raise ValueError(f"there is no type {kind}")
        size = count * dtype.itemsize * (2 if kind in _RATIONALS else 1)
        if size <= len(field):
            return np.frombuffer(field[:size], dtype)
        (offset,) = self._offset.unpack(field)
        if offset + size <= self.size:
            self.bytes_read += size
            limits.check_metadata(self.bytes_read - self._bytes_before_page)
            limits.check_metadata(self.bytes_read - _SHARING * self.size)
        return np.frombuffer(self.read(offset, size), dtype)

    def _rows_in(self, offset: int) -> int:
        rows = self._number(offset, self._length)
        if offset < _SHORTEST_HEADER or offset + self._length.size + rows * self._row.size > self.size:
            raise ValueError("it is truncated")
        if rows > limits.MAX_TAGS:
            raise LimitError(f"a directory has {rows:,} tags, which is over the limit of {limits.MAX_TAGS:,}")
        return rows

    def _number(self, offset: int, form: struct.Struct) -> int:
        return form.unpack(self.read(offset, form.size))[0]


class DirectoryWriter:
    """Writes a chain of directories, with any data between them.

    Attributes:
        end: Where the next directory or data goes. Moving it on leaves room to be filled later.
    """

    def __init__(self, file: BinaryIO, encoding: Encoding) -> None:
        self._file, self.encoding, self.end = file, encoding, 0
        self.append(encoding.signature + encoding.offset.pack(0))
        self._link = len(encoding.signature)

    def write(self, offset: int, data: bytes) -> None:
        self._file.seek(offset)
        self._file.write(data)

    def append(self, data: bytes) -> int:
        """Write data at the end, and return its offset."""
        offset = self.end
        self.write(offset, data)
        self.end += len(data)
        return offset

    def add(self, directory: Directory) -> None:
        """Write a directory at the end, as the next in the chain."""
        self.end += self.end % 2
        offset = self.append(pack(directory, self.encoding, self.end))
        self.write(self._link, self.encoding.offset.pack(offset))
        self._link = self.encoding.row_position(offset, len(directory))


def pack(directory: Directory, encoding: Encoding, offset: int) -> bytes:
    """The table of a directory that will lie at `offset`, followed by its values and its children."""
    pointer, row = encoding.offset, encoding.row
    start = encoding.row_position(offset, len(directory)) + pointer.size
    rows, heap = [], bytearray()
    for tag, kind, values, child in sorted(directory, key=lambda entry: entry.tag):
        place = pointer.pack(start + len(heap))
        if child is not None:
            rows.append(row.pack(tag, Kind.IFD8 if encoding.big else Kind.LONG, 1, place))
            heap += pack(child, encoding, start + len(heap))
            continue
        kind = kind if encoding.big else _NARROWED.get(kind, kind)
        data = values.astype(encoding.order + _DTYPES[kind], copy=False).tobytes()
        count = values.size // (2 if kind in _RATIONALS else 1)
        rows.append(row.pack(tag, kind, count, data if len(data) <= pointer.size else place))
        if len(data) > pointer.size:
            heap += data + bytes(len(data) % 2)  # offsets must be even
    return b"".join([encoding.length.pack(len(rows)), *rows, pointer.pack(0), heap])


def to_block(entries: Iterable[Entry], order: str) -> bytes:
    """A structure of one directory and no image, such as an EXIF block.

    >>> from_block(to_block([entry(274, Kind.SHORT, 6)], ">"))[0].number(274)
    6
    """
    buffer = io.BytesIO()
    DirectoryWriter(buffer, Encoding(order)).add(Directory(entries))
    return buffer.getvalue()


def from_block(block: bytes) -> tuple[Directory, DirectoryReader]:
    """The first directory of an EXIF block, and the reader, which knows its encoding and its damage."""
    reader = DirectoryReader(io.BytesIO(block))
    return reader.directory(reader.first), reader
