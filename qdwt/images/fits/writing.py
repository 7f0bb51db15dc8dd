"""Writing a file with new planes and all its other bytes as they were, or a new file of one picture."""

import io
import itertools
import shutil
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from qdwt.images import isolation
from qdwt.images.fits import cards, checksums, tiles
from qdwt.images.fits.headers import astropy_fits
from qdwt.images.fits.reading import all_planes
from qdwt.images.fits.units import Inventory, Unit, listed
from qdwt.images.packing import opened, pieces
from qdwt.images.picture import Picture
from qdwt.images.stack import Stack


def write(picture: Picture, file: BinaryIO) -> None:
    """Write a picture that has been fitted to FITS. Colour becomes a cube of three planes."""
    fits = astropy_fits()
    hdu = fits.PrimaryHDU(picture.planes(at_least=np.float32))
    hdu.header.extend(fits.Card.fromstring(card.decode()) for card in cards.history(picture.history))
    hdu.writeto(buffer := io.BytesIO())
    file.write(buffer.getbuffer())


def write_stack(stack: Stack, file: BinaryIO) -> list[str]:
    """Copy the source, editing its science images on the way. Return notes, as on the images that were only copied."""
    inventory: Inventory = stack.layout
    pictures = stack.edit(all_planes(stack))
    with opened(stack.path) as source:
        for unit in inventory.science:
            file.writelines(pieces(source, unit.start - source.tell()))
            old = header = source.read(unit.data_start - unit.start)
            added = cards.history(stack.history)
            planes = map(unit.scaling.samples, itertools.islice(pictures, unit.planes))
            data: Iterable[bytes] = map(np.ndarray.tobytes, planes)
            if unit.tiling:
                hdu = header + source.read(unit.end - unit.data_start)
                header, *data = isolation.call(tiles.compress, hdu, unit, np.stack(list(planes)))
                added += checksums.cards_of(old)
            _add(file, unit, cards.extended(header, added, old), data)
            source.seek(unit.end)
        shutil.copyfileobj(source, file)
    return [*inventory.notes, *_copied_notes(inventory, chosen=bool(stack.extensions))]


def _add(file: BinaryIO, unit: Unit, header: bytes, data: Iterable[bytes]) -> None:
    """A checksum that failed stays as it was, so that the output does not vouch for what may be damaged."""
    start = file.tell()
    file.write(header)
    size = sum(map(file.write, data))
    file.write(bytes(cards.padded_size(size) - size))
    if checksums.cards_of(header) and not unit.fails_checksum:
        file.seek(start + len(header))
        header = checksums.renewed(header, pieces(file, cards.padded_size(size)))
        file.seek(start)
        file.write(header)
        file.seek(0, io.SEEK_END)


def _copied_notes(inventory: Inventory, *, chosen: bool) -> list[str]:
    if not (others := inventory.others):
        return []
    count = f"{len(others)} of {len(others) + len(inventory.science)}"
    remedy = "" if chosen else " (--extensions chooses which to denoise)"
    return [f"copied these images unchanged, {count}: {listed([unit.label for unit in others])}{remedy}"]
