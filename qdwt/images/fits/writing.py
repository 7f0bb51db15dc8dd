"""Writing a file with new planes and all its other bytes as they were, or a new file of one picture."""

import io
import itertools
import shutil
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from qdwt.images import isolation
from qdwt.images.fits import tiles
from qdwt.images.fits.checksums import has_checksums, with_checksums
from qdwt.images.fits.reading import all_planes
from qdwt.images.fits.units import Inventory, Unit, astropy_fits, opened
from qdwt.images.picture import Picture
from qdwt.images.stack import Stack

_PIECE_BYTES = 1 << 22


def write(picture: Picture, file: BinaryIO) -> None:
    """Write a picture that has been fitted to FITS. Colour becomes a cube of three planes."""
    planes = np.moveaxis(picture.colour, -1, 0) if picture.channels > 1 else picture.colour[..., 0]
    planes = planes.astype(np.float32 if planes.dtype == np.float16 else planes.dtype, order="C")
    astropy_fits().PrimaryHDU(planes).writeto(buffer := io.BytesIO())
    file.write(buffer.getbuffer())


def write_stack(stack: Stack, file: BinaryIO) -> list[str]:
    """Copy the source, editing its science images on the way. Return a note on the images that were only copied."""
    inventory: Inventory = stack.layout
    pictures = stack.edit(all_planes(stack.path, inventory))
    with opened(stack.path) as source:
        for unit in inventory.science:
            file.writelines(_pieces(source, unit.start - source.tell()))
            planes = (_stored(picture, unit) for picture in itertools.islice(pictures, unit.planes))
            if unit.tiling:
                file.write(isolation.call(tiles.compress, stack.path, unit, np.stack(list(planes))))
            else:
                _add_plain(file, source.read(unit.data_start - unit.start), planes, unit.end - unit.data_start)
            source.seek(unit.end)
        shutil.copyfileobj(source, file)
    return [f"copied these images unchanged: {', '.join(inventory.others)}"] if inventory.others else []


def _stored(picture: Picture, unit: Unit) -> np.ndarray:
    assert isinstance(picture.storage, np.ndarray)
    return unit.scaling.to_stored(picture.colour[..., 0], picture.storage)


def _add_plain(file: BinaryIO, header: bytes, planes: Iterator[np.ndarray], padded_size: int) -> None:
    start = file.tell()
    file.write(header)
    size = sum(file.write(plane.tobytes()) for plane in planes)
    file.write(bytes(padded_size - size))
    if has_checksums(header):
        file.seek(start + len(header))
        header = with_checksums(header, _pieces(file, padded_size))
        file.seek(start)
        file.write(header)
        file.seek(0, io.SEEK_END)


def _pieces(file: BinaryIO | io.BufferedIOBase, size: int) -> Iterator[bytes]:
    return (file.read(min(_PIECE_BYTES, size - done)) for done in range(0, size, _PIECE_BYTES))
