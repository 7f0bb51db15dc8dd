"""Reading planes one at a time."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from qdwt.images import isolation
from qdwt.images.directories import Directory, DirectoryReader, Kind, entry
from qdwt.images.palette import Palette
from qdwt.images.picture import Picture, dropped_notes, frame_notes
from qdwt.images.samples import change_depth, has_full_scale
from qdwt.images.stack import Stack
from qdwt.images.tiff import tags
from qdwt.images.tiff.channels import colour_channels, is_palette, is_premultiplied, palette_of, split
from qdwt.images.tiff.descriptions import Dialect, dialect, imagej_without_axes
from qdwt.images.tiff.inventory import Inventory, survey
from qdwt.images.tiff.metadata import FORMAT, read_metadata
from qdwt.images.tiff.segments import decode, is_plain_ycbcr, plane_bytes
from qdwt.images.tiff.tags import Photometric, Tag

_OF_EVERY_PLANE = {*tags.STORAGE, *tags.PLACES, *tags.RESOLUTION, Tag.ColorMap, tags.GDAL_NODATA}


def read(file: BinaryIO, max_pixels: int) -> Picture:
    """Read the first plane, as a picture that stands alone."""
    return _first_plane(DirectoryReader(file), survey(DirectoryReader(file)), max_pixels)


def read_planes(path: Path, file: BinaryIO, max_pixels: int) -> Picture | Stack:
    """Read a file of one page, or survey one of several."""
    inventory = survey(DirectoryReader(file))
    if len(inventory.pages) > 1 or inventory.unlisted:
        return Stack(path, FORMAT, inventory, inventory.series, inventory.channels, max_pixels)
    return _first_plane(DirectoryReader(file), inventory, max_pixels)


def _first_plane(reader: DirectoryReader, inventory: Inventory, max_pixels: int) -> Picture:
    page, _ = next(_plane_pages(reader, inventory))
    dropped = ["its masks or thumbnails"] * bool(inventory.companions)
    if inventory.planes > 1:
        page, outdated = _without_axes(page)
        dropped += outdated
    picture = _picture(reader, page, inventory.lookup_tables, max_pixels)
    notes = *frame_notes(inventory.planes), *inventory.notes, *dropped_notes(dropped), *picture.notes
    return replace(picture, notes=notes)


def all_planes(stack: Stack) -> Iterator[Picture]:
    with stack.path.open("rb") as file:
        for number, (page, shift) in enumerate(_plane_pages(DirectoryReader(file), stack.layout), 1):
            try:
                picture = isolation.call(_plane, stack.path, page, stack.layout.lookup_tables, stack.max_pixels, shift)
            except Exception as error:  # decoders raise all kinds on bad data
                raise ValueError(f"cannot read plane {number}: {str(error) or type(error).__name__}") from error
            yield replace(picture, pinned=True).editable()


def _plane(path: Path, page: Directory, lookup_tables: bool, max_pixels: int, shift: int) -> Picture:
    with path.open("rb") as file:
        return _picture(DirectoryReader(file), page, lookup_tables, max_pixels, shift)


def _plane_pages(reader: DirectoryReader, inventory: Inventory) -> Iterator[tuple[Directory, int]]:
    """Each plane's directory, and how far its samples lie behind those that the directory points to."""
    for offset in inventory.pages:
        if offset not in inventory.companions:
            yield reader.directory(offset), 0
    if inventory.unlisted:
        page = reader.directory(inventory.pages[0]).only(_OF_EVERY_PLANE)
        for index in range(1, inventory.planes):
            yield page, index * plane_bytes(page)


def _picture(reader: DirectoryReader, page: Directory, lookup_tables: bool, max_pixels: int, shift: int = 0) -> Picture:
    colour_channels(page)  # refuses what cannot be read, before decoding it
    samples, palette = decode(reader, page, max_pixels, shift), None
    notes: tuple[str, ...] = ("YCbCr was converted to RGB",) * is_plain_ycbcr(page)
    notes += ("premultiplied alpha was divided out",) * (is_premultiplied(page) and has_full_scale(samples.dtype))
    if is_palette(page) and not lookup_tables:
        samples, palette = _looked_up(page, samples)
        page, dropped = _without_palette(page, samples, channels=palette.table().shape[1])
        notes += dropped_notes(dropped)
    metadata = read_metadata(page, reader.encoding)
    metadata["notes"] += notes
    return Picture(**split(page, samples), **metadata, palette=palette)


def _looked_up(page: Directory, samples: np.ndarray) -> tuple[np.ndarray, Palette]:
    """The colours of the indices, followed by any other samples."""
    if not has_full_scale(samples.dtype):
        raise ValueError(f"it has a palette, but its samples are {samples.dtype} and so no indices")
    colours, palette = palette_of(page).look_up(samples[..., 0])
    if samples.shape[2] == 1:
        return colours, palette
    others = change_depth(samples[..., 1:], page.number(Tag.BitsPerSample, 1), 8 * colours.itemsize)
    return np.dstack([colours, others]), palette._replace(is_reversible=False)


def _without_palette(page: Directory, samples: np.ndarray, channels: int) -> tuple[Directory, list[str]]:
    """The page for samples that have been looked up, and the names of what no longer holds."""
    entries = [
        entry(
            Tag.PhotometricInterpretation, Kind.SHORT, Photometric.RGB if channels == 3 else Photometric.BLACK_IS_ZERO
        ),
        entry(Tag.SamplesPerPixel, Kind.SHORT, samples.shape[2]),
        entry(Tag.BitsPerSample, Kind.SHORT, 8 * samples.itemsize),
    ]
    kept, dropped = Directory(), ["the no-data index of its palette"] * bool(page.find(tags.GDAL_NODATA))
    for item in page.without({Tag.ColorMap, tags.GDAL_NODATA}):
        name = dialect(item.values.tobytes()) if item.tag == Tag.ImageDescription else None
        if channels == 1 or name not in (Dialect.SHAPE, Dialect.ARRAY):
            kept.append(item)
        elif name is Dialect.ARRAY:
            dropped.append(f"the {name}")
    return kept.updated(entries), dropped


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
