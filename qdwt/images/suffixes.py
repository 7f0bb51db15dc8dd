"""The ends of file names, of which some have two parts."""

import os
import re
from pathlib import Path, PurePath

_DOUBLE = re.compile(r"(?<=.)\.(fits|fit|fts|nii|mrc|map)\.(gz|bz2|fz)$", re.IGNORECASE)


def suffix_of(path: str | os.PathLike[str]) -> str:
    """The suffix in lower case.

    >>> suffix_of("m31.v2.FITS.gz"), suffix_of("notes.txt.gz")
    ('.fits.gz', '.gz')
    """
    path = PurePath(path)
    found = _DOUBLE.search(path.name)
    return (found[0] if found else path.suffix).lower()


def stem_of(name: str) -> str:
    return name[: len(name) - len(suffix_of(name))]


def with_suffix(path: Path, suffix: str) -> Path:
    return path.with_name(stem_of(path.name) + suffix)
