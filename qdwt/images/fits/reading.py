"""Reading planes one at a time, as floats in physical units. Row 0 is the first in the file."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from io import BufferedIOBase
from pathlib import Path
from typing import BinaryIO

import numpy as np

from qdwt.images import isolation
from qdwt.images.fits import tiles
from qdwt.images.fits.units import FORMAT, Unit, survey
from qdwt.images.packing import opened
from qdwt.images.picture import Picture, frame_notes
from qdwt.images.stack import Stack, channels_along, numbered, series_along

SIGNATURE = b"SIMPLE  ="


def read(file: BinaryIO, max_pixels: int, extensions: Sequence[str] = ()) -> Picture:
    """Read the first plane of the first science image."""
    stack = read_planes(Path(file.name), file, max_pixels, extensions)
    notes = frame_notes(len(stack)) + stack.layout.notes
    return replace(
        next(all_planes(stack)), storage=None, extras={FORMAT: {"headers and extensions": None}}, notes=notes
    )


def read_planes(path: Path, file: BinaryIO, max_pixels: int, extensions: Sequence[str] = ()) -> Stack:
    inventory = survey(path, max_pixels, extensions)
    series = numbered((unit.index, number) for unit in inventory.science for number in series_along(unit.axes))
    channels = [channel for unit in inventory.science for channel in channels_along(unit.axes)]
    return Stack(path, FORMAT, inventory, series, channels, max_pixels, extensions)


def all_planes(stack: Stack) -> Iterator[Picture]:
    """Each has its stored samples as its `storage`."""
    with opened(stack.path) as file:
        for unit in stack.layout.science:
            for stored in _stored_planes(file, unit):
                yield unit.scaling.picture(stored[..., None], mosaic=unit.mosaic)


def _stored_planes(file: BufferedIOBase, unit: Unit) -> Iterator[np.ndarray]:
    if unit.tiling:
        file.seek(unit.start)
        yield from isolation.call(tiles.decompress, file.read(unit.end - unit.start), unit)
        return
    size = math.prod(unit.size) * unit.scaling.dtype.itemsize
    file.seek(unit.data_start)
    for _ in range(unit.planes):
        if len(data := file.read(size)) < size:
            raise ValueError(f"it is truncated in HDU {unit.index}")
        yield np.frombuffer(data, unit.scaling.dtype).reshape(unit.size)
