"""Files that gzip or bzip2 has packed as a whole."""

import bz2
import gzip
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from typing import BinaryIO

from qdwt._files import atomic_write, checked

_GZIP, _BZIP2 = b"\x1f\x8b", b"BZh"
_GZIP_LEVEL = 6
_PIECE_BYTES = 1 << 22


def packer_of(start: bytes) -> str | None:
    """The name of the program that packed a file which starts so."""
    return "gzip" if start.startswith(_GZIP) else "bzip2" if start.startswith(_BZIP2) else None


@contextmanager
def opened(path: Path) -> Iterator[BufferedIOBase]:
    """The bytes of a file, unpacked if need be. Seeking backwards then starts again from the beginning."""
    with path.open("rb") as file:
        packer = packer_of(file.peek(len(_BZIP2)))
        yield gzip.GzipFile(fileobj=file) if packer == "gzip" else bz2.BZ2File(file) if packer else file


def advance(file: BufferedIOBase, position: int) -> int:
    """Seek in a file from `opened`, at most to its end, and return the position reached."""
    is_packed = isinstance(file, gzip.GzipFile | bz2.BZ2File)
    return file.seek(position if is_packed else min(position, os.fstat(file.fileno()).st_size))


def pieces(file: BinaryIO | BufferedIOBase, size: int) -> Iterator[bytes]:
    """The next `size` bytes, or as many as there are, a few megabytes at a time."""
    while size > 0 and (piece := file.read(min(_PIECE_BYTES, size))):
        size -= len(piece)
        yield piece


@contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """Like `atomic_write`. For a name that ends in .gz or .bz2 the file is packed afterwards, so writers can seek."""
    suffix = path.suffix.lower()
    with atomic_write(path) as file:
        if suffix not in (".gz", ".bz2"):
            yield file
            return
        with checked(tempfile.TemporaryFile(buffering=0, dir=path.parent)) as plain:
            yield plain
            plain.seek(0)
            packed = gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0) if suffix == ".gz" else bz2.BZ2File(file, "wb")
            with packed:
                shutil.copyfileobj(plain, packed)
