"""Reading planes one at a time, as floats in physical units. Row 0 is the first in the file."""

import math
from collections.abc import Iterator
from dataclasses import replace
from io import BufferedIOBase
from pathlib import Path
from typing import BinaryIO

import numpy as np

from qdwt.images import isolation
from qdwt.images.fits import tiles
from qdwt.images.fits.units import FORMAT, GZIP, Inventory, Unit, opened, survey
from qdwt.images.picture import Picture, frame_notes
from qdwt.images.stack import Stack, numbered, series_along

SIGNATURE = b"SIMPLE  =|" + GZIP


def read(file: BinaryIO, max_pixels: int) -> Picture:
    """Read the first plane of the first science image."""
    path = Path(file.name)
    inventory = survey(path, max_pixels)
    planes = sum(unit.planes for unit in inventory.science)
    picture = next(all_planes(path, inventory))
    return replace(picture, storage=None, extras={FORMAT: {"headers and extensions": None}}, notes=frame_notes(planes))


def read_planes(path: Path, file: BinaryIO, max_pixels: int) -> Stack:
    inventory = survey(path, max_pixels)
    if any(unit.is_mosaic for unit in inventory.science):
        raise ValueError("it is a raw colour mosaic (it has BAYERPAT), whose colours would be mixed; demosaic it first")
    series = numbered((unit.index, number) for unit in inventory.science for number in series_along(unit.axes))
    return Stack(path, FORMAT, inventory, series, max_pixels)


def all_planes(path: Path, inventory: Inventory) -> Iterator[Picture]:
    """Each has its stored samples as its `storage`."""
    with opened(path) as file:
        for unit in inventory.science:
            for stored in isolation.call(tiles.decompress, path, unit) if unit.tiling else _plain_planes(file, unit):
                yield Picture(colour=unit.scaling.to_physical(stored)[..., None], pinned=True, storage=stored)


def _plain_planes(file: BufferedIOBase, unit: Unit) -> Iterator[np.ndarray]:
    size = math.prod(unit.size) * unit.scaling.dtype.itemsize
    file.seek(unit.data_start)
    for _ in range(unit.planes):
        if len(data := file.read(size)) < size:
            raise ValueError(f"it is truncated in HDU {unit.index}")
        yield np.frombuffer(data, unit.scaling.dtype).reshape(unit.size)
