"""Writing a file so that it appears whole or not at all."""

import hashlib
import io
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO


class _Checked(io.BufferedRandom):
    def fileno(self) -> int:
        raise io.UnsupportedOperation("write through the file object, which reports a full disk")


def checked(raw: Any) -> BinaryIO:
    """An unbuffered file as one on which every write is complete or raises an error.

    It hides its descriptor. Given one, Pillow and other libraries write to it themselves, and miss a short write.
    """
    return _Checked(raw)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` if the block ends without an error.

    Until then it has no name on Linux, so that not even a killed process leaves it behind, and a hidden one elsewhere.
    """
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {path.parent} does not exist; create it first")
    partial = path.with_name(f"{_partial_stem(path)}.{secrets.token_hex(8)}.part")
    nameless = _open_nameless(path.parent)
    try:
        with nameless or partial.open("x+b", buffering=0) as raw, checked(raw) as file:
            yield file
            file.flush()
            os.fsync(raw.fileno())
            if nameless:  # Any src_dir_fd makes Python call linkat, which unlike link follows the entry in /proc.
                os.link(f"/proc/self/fd/{raw.fileno()}", partial, src_dir_fd=raw.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def remove_leftovers(paths: Iterable[Path]) -> None:
    """Delete what killed processes left while writing `paths`. Writers of other files are not disturbed."""
    stems = {path.with_name(_partial_stem(path)) for path in paths}
    for folder in {stem.parent for stem in stems}:
        with suppress(OSError):
            for partial in folder.glob(".qdwt-*.part"):
                if partial.with_suffix("").with_suffix("") in stems:
                    partial.unlink()


def _partial_stem(path: Path) -> str:
    return f".qdwt-{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]}"


def _open_nameless(folder: Path) -> BinaryIO | None:
    if hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd"):
        with suppress(OSError):  # not every file system can
            return open(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "r+b", buffering=0)
    return None
