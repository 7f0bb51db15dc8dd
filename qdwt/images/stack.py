"""A file of several planes, which are never in memory together."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qdwt.images.picture import Picture

Edit = Callable[[Iterator[Picture]], Iterator[Picture]]
Axes = Sequence[tuple[str, int]]  # a letter and a length for each axis along which planes lie, the slowest first


@dataclass(frozen=True, eq=False)
class Stack:
    """A TIFF of several pages, or a FITS, NIfTI, MRC or .npy file. Its pixels stay in the file until it is written.

    Attributes:
        format: The name of the only format that can hold it.
        layout: What that format's reader found out for its writer.
        series: A number for each plane. Planes with the same number have one size and type, and follow one another
            in depth, or in time if the file has no depth. Different channels have different numbers.
        channels: For each plane, its place along the file's axis of channels, or 0 if there is none.
        extensions: Those of a FITS file that were asked for by name.
        history: As `Picture` has it.
        edit: What the planes pass through while they are written. It gives one picture for each that it takes, in
            the same order, and of the same size and type.
    """

    path: Path
    format: str
    layout: Any
    series: Sequence[int]
    channels: Sequence[int]
    max_pixels: int
    extensions: Sequence[str] = ()
    history: str | None = None
    edit: Edit = iter

    def __len__(self) -> int:
        return len(self.series)


def series_along(axes: Axes) -> list[int]:
    """Number the planes of an array so that only those along depth (Z), or else time (T), share a number.

    Without either, the fastest axis that is not one of channels (C) takes their place.

    >>> series_along([("T", 2), ("Z", 2), ("C", 2)]), series_along([("C", 3)])
    ([0, 1, 0, 1, 2, 3, 2, 3], [0, 1, 2])
    """
    lengths = {place: length for place, (_, length) in enumerate(axes) if length > 1}
    candidates = [place for place in lengths if axes[place][0] != "C"]
    along = max(candidates, key=lambda place: (axes[place][0] == "Z", axes[place][0] == "T", place), default=None)
    others = [1 if place == along else length for place, length in lengths.items()]
    numbers = np.arange(np.prod(others, dtype=int)).reshape(others)
    return np.broadcast_to(numbers, list(lengths.values())).ravel().tolist()


def channels_along(axes: Axes) -> list[int]:
    """The channel (C) of each plane of an array.

    >>> channels_along([("C", 2), ("Z", 3)])
    [0, 0, 0, 1, 1, 1]
    """
    long = [(letter, length) for letter, length in axes if length > 1]
    channels = [length if letter == "C" else 1 for letter, length in long]
    numbers = np.arange(np.prod(channels, dtype=int)).reshape(channels)
    return np.broadcast_to(numbers, [length for _, length in long]).ravel().tolist()


def numbered(keys: Iterable[Hashable]) -> list[int]:
    """Equal numbers for equal keys, counted from 0."""
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(key, len(numbers)) for key in keys]
