"""Reading planes one at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from qdwt.images.directories import Directory, DirectoryReader, Kind, entry
from qdwt.images.picture import Picture, dropped_notes, frame_notes
from qdwt.images.samples import change_depth
from qdwt.images.tiff import tags
from qdwt.images.tiff.channels import colour_channels, is_palette, look_up, split
from qdwt.images.tiff.descriptions import Dialect, dialect, imagej_without_axes
from qdwt.images.tiff.inventory import Inventory, survey
from qdwt.images.tiff.metadata import read_metadata
from qdwt.images.tiff.segments import decode, is_plain_ycbcr, plane_bytes
from qdwt.images.tiff.tags import Photometric, Tag

Edit = Callable[[Iterator[Picture]], Iterator[Picture]]
_OF_EVERY_PLANE = {*tags.STORAGE, *tags.PLACES, *tags.RESOLUTION, Tag.ColorMap, tags.GDAL_NODATA}


@dataclass(frozen=True)
class Stack:
    """A TIFF of several pages. Its pixels stay in the file until it is written, and then pass through `edit`.

    `edit` gives one picture for each that it takes, in the same order, and of the same size and type.
    """

    path: Path
    inventory: Inventory
    max_pixels: int
    edit: Edit = iter

    def __len__(self) -> int:
        return self.inventory.planes


def read(file: BinaryIO, max_pixels: int) -> Picture:
    """Read the first plane, as a picture that stands alone."""
    return _first_plane(DirectoryReader(file), survey(DirectoryReader(file)), max_pixels)


def read_planes(path: Path, file: BinaryIO, max_pixels: int) -> Picture | Stack:
    """Read a file of one page, or survey one of several."""
    inventory = survey(DirectoryReader(file))
    if len(inventory.pages) > 1 or inventory.unlisted:
        return Stack(path, inventory, max_pixels)
    return _first_plane(DirectoryReader(file), inventory, max_pixels)


def _first_plane(reader: DirectoryReader, inventory: Inventory, max_pixels: int) -> Picture:
    page, _ = next(_plane_pages(reader, inventory))
    dropped = ["its masks or thumbnails"] * bool(inventory.companions)
    if inventory.planes > 1:
        page, outdated = _without_axes(page)
        dropped += outdated
    picture = _picture(reader, inventory, page, max_pixels)
    notes = *frame_notes(inventory.planes), *inventory.notes, *dropped_notes(dropped), *picture.notes
    return replace(picture, notes=notes)


def all_planes(reader: DirectoryReader, inventory: Inventory, max_pixels: int) -> Iterator[Picture]:
    for number, (page, shift) in enumerate(_plane_pages(reader, inventory), 1):
        try:
            picture = _picture(reader, inventory, page, max_pixels, shift)
        except Exception as error:  # decoders raise all kinds on bad data
            raise ValueError(f"cannot read plane {number}: {str(error) or type(error).__name__}") from error
        yield replace(picture, pinned=True)


def _plane_pages(reader: DirectoryReader, inventory: Inventory) -> Iterator[tuple[Directory, int]]:
    """Each plane's directory, and how far its samples lie behind those that the directory points to."""
    for offset in inventory.pages:
        if offset not in inventory.companions:
            yield reader.directory(offset), 0
    if inventory.unlisted:
        page = reader.directory(inventory.pages[0]).only(_OF_EVERY_PLANE)
        for index in range(1, inventory.planes):
            yield page, index * plane_bytes(page)


def _picture(
    reader: DirectoryReader, inventory: Inventory, page: Directory, max_pixels: int, shift: int = 0
) -> Picture:
    colour_channels(page)  # refuses what cannot be read, before decoding it
    samples = decode(reader, page, max_pixels, shift)
    notes: tuple[str, ...] = ("YCbCr was converted to RGB",) * is_plain_ycbcr(page)
    if is_palette(page) and not inventory.lookup_tables:
        notes += dropped_notes(["the no-data index of its palette"] * bool(page.find(tags.GDAL_NODATA)))
        page, samples = _as_rgb(page, samples)
    metadata = read_metadata(page, reader.encoding)
    metadata["notes"] += notes
    return Picture(**split(page, samples), **metadata)


def _as_rgb(page: Directory, samples: np.ndarray) -> tuple[Directory, np.ndarray]:
    """A page with a palette as one without: the results of any work on it would not fit the palette."""
    bits = 8 * samples.itemsize
    rgb = np.dstack([look_up(page, samples), change_depth(samples[..., 1:], page.number(Tag.BitsPerSample, 1), bits)])
    entries = [
        entry(Tag.PhotometricInterpretation, Kind.SHORT, Photometric.RGB),
        entry(Tag.SamplesPerPixel, Kind.SHORT, rgb.shape[2]),
        entry(Tag.BitsPerSample, Kind.SHORT, bits),
    ]
    shapes = (Dialect.SHAPE, Dialect.ARRAY)
    kept = (item for item in page if item.tag != Tag.ImageDescription or dialect(item.values.tobytes()) not in shapes)
    return Directory(kept).without({Tag.ColorMap, tags.GDAL_NODATA}).updated(entries), rgb


def _without_axes(page: Directory) -> tuple[Directory, list[str]]:
    """The first page without what speaks of the others, and the names of what went."""
    kept, dropped = Directory(), []
    for item in page.without(tags.PAGING):
        name = dialect(item.values.tobytes()) if item.tag == Tag.ImageDescription else None
        if name is Dialect.IMAGEJ:
            kept.append(entry(item.tag, Kind.ASCII, imagej_without_axes(item.values.tobytes())))
        elif name in (Dialect.OME, Dialect.ARRAY) or tags.NAMES.get(item.tag) == tags.IMAGEJ_METADATA:
            dropped.append(f"the {name or tags.IMAGEJ_METADATA} of the stack")
        elif name is None:
            kept.append(item)
    return kept, dropped
