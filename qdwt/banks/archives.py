"""Reading NumPy's `.npy` and `.npz` from files that may be damaged or hostile.

`numpy.load` allocates whatever a header asks for, and inflates whatever an archive holds. Here a header must agree with
the bytes that follow it, and an archive's size bounds its arrays.
"""

import math
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy

#: An array may take this many bytes, or this many times the size of its archive, whichever is more. Of the named
#: wavelets Shannon's deflates best, to a fiftieth; an array of zeros deflates to a thousandth.
FREE_BYTES, MAX_INFLATION = 1 << 27, 128

_HEADER_READERS = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0}
_MAX_HEADER_BYTES = 1024
_NUMBERS, _TEXT = "biufc", "U"  # kinds of dtype
_WIDEST = np.dtype(np.complex128).itemsize  # what a number takes once it is part of a bank
_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, KeyError, TypeError, ValueError


def read_array(file: IO[bytes], length: int, limit: float = math.inf) -> np.ndarray:
    """The read-only array in an `.npy` file of `length` bytes, if it needs no more than `limit` bytes of memory."""
    shape, is_fortran, dtype = _read_header(file)
    if dtype.kind not in _NUMBERS + _TEXT or dtype.itemsize == 0:
        raise ValueError(f"an array must hold numbers or text, and never a pickle, got the dtype {dtype}")
    count, remaining = math.prod(shape), length - file.tell()
    if min(shape, default=0) < 0 or count * dtype.itemsize != remaining:
        raise ValueError(f"an array of {dtype} with shape {shape} cannot have {remaining} bytes")
    if (needed := count * max(dtype.itemsize, _WIDEST)) > limit:
        raise ValueError(
            f"an array with shape {shape} would take {needed >> 20} MiB, which is out of proportion to the file; "
            "if you trust it, read it with numpy.load, and give its arrays to qdwt.FilterBank"
        )
    return np.ndarray(shape, dtype, file.read(remaining), order="F" if is_fortran else "C")


def _read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    try:
        return _HEADER_READERS[npy.read_magic(file)](_Rationed(file), max_header_size=_MAX_HEADER_BYTES)
    except (KeyError, SyntaxError, TokenError, TypeError, IndexError, RecursionError, MemoryError) as error:
        raise ValueError(f"an array's header is unreadable ({error!r})") from error


class _Rationed:
    """A file that refuses long reads, since NumPy reads a whole header before it looks at its length."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def read(self, count: int = -1, /) -> bytes:
        if not 0 <= count <= _MAX_HEADER_BYTES:
            raise ValueError(f"an array's header must have at most {_MAX_HEADER_BYTES} bytes, got {count}")
        return self._file.read(count)


class Archive:
    """The arrays of an open `.npz` file, by name."""

    def __init__(self, members: zipfile.ZipFile, size: int) -> None:
        self._members, self._limit = members, max(FREE_BYTES, MAX_INFLATION * size)

    def __getitem__(self, name: str) -> np.ndarray:
        entry = self._members.getinfo(f"{name}.npy")
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # Python inflates the others whole
            raise ValueError(f"{name} must be stored or deflated, got compression method {entry.compress_type}")
        with self._members.open(entry) as file:
            return read_array(file, entry.file_size, self._limit)


@contextmanager
def open_archive(path: str | os.PathLike[str], kind: str) -> Iterator[Archive]:
    """Open an `.npz` file. Whatever its contents make the block raise becomes a `ValueError` that names the file."""
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as members:
                yield Archive(members, os.fstat(file.fileno()).st_size)
        except _DAMAGE as error:
            raise ValueError(f"{path} is damaged or is not a qdwt {kind}: {error}") from error
