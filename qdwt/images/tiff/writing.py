"""Writing planes one at a time, without loss."""

import itertools
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

from qdwt.images.directories import Directory, DirectoryReader, DirectoryWriter, Encoding, Kind, entry, pack
from qdwt.images.picture import Picture
from qdwt.images.stack import Stack
from qdwt.images.tiff import tags
from qdwt.images.tiff.channels import join
from qdwt.images.tiff.inventory import Inventory
from qdwt.images.tiff.metadata import metadata_entries, storage_of
from qdwt.images.tiff.reading import all_planes
from qdwt.images.tiff.segments import encode, located, read_segments, with_segment_size, write_page
from qdwt.images.tiff.tags import Compression, Tag

_CLASSIC_BYTES = 2**32 - 2**26  # what 32-bit offsets reach, less the little that deflate can add
_DIRECTORY_BYTES = 1 << 10  # more than a usual table takes


def write(picture: Picture, file: BinaryIO) -> list[str]:
    """Write one picture. Return notes on what is lost."""
    if picture.bits > 8 and not storage_of(picture).entries:  # few programs unpack 10 or 12 bits, as an AVIF has them
        picture = replace(picture, packed_bits=None)
    parts = picture.colour, picture.alpha, picture.other_channels
    size = sum(part.nbytes for part in parts if part is not None)
    return _add_page(DirectoryWriter(file, _wide_enough(storage_of(picture).encoding, size)), picture)


def write_stack(stack: Stack, file: BinaryIO) -> list[str]:
    """Write a stack page for page, reading and editing its planes on the way. Return notes on all that it loses."""
    inventory: Inventory = stack.layout
    size = inventory.decoded_bytes + inventory.planes * _DIRECTORY_BYTES
    one_directory = inventory.contiguous and inventory.unlisted  # whose offsets are all small
    writer = DirectoryWriter(file, inventory.encoding if one_directory else _wide_enough(inventory.encoding, size))
    with stack.path.open("rb") as source_file:
        source = DirectoryReader(source_file)
        planes = stack.edit(all_planes(stack))
        if inventory.contiguous:
            notes = _add_contiguous(writer, inventory, planes)
        else:
            notes = _add_each_page(writer, source, inventory, planes)
        return list(dict.fromkeys(itertools.chain(inventory.notes, notes)))


def _add_each_page(
    writer: DirectoryWriter, source: DirectoryReader, inventory: Inventory, planes: Iterator[Picture]
) -> Iterator[str]:
    for offset in inventory.pages:
        if offset in inventory.companions:
            page = source.directory(offset)
            write_page(writer, page.without({*tags.SPENT, *tags.UNMOVABLE}), read_segments(source, page))
        else:
            picture = next(planes)
            yield from (*picture.notes, *_add_page(writer, picture))
    for picture in planes:  # those that had no page
        yield from (*picture.notes, *_add_page(writer, picture))


def _add_page(writer: DirectoryWriter, picture: Picture) -> list[str]:
    """Deflated, unless its source had no compression: some readers know none, and Pillow misreads big-endian floats.

    There is no predictor. ImageJ undoes that for LZW only, and would show the differences as the picture.
    """
    samples, page = join(picture)
    storage = storage_of(picture)
    page = with_segment_size(page, storage.entries)
    page.append(entry(Tag.Compression, Kind.SHORT, Compression.NONE if storage.is_raw else Compression.DEFLATE))
    metadata, notes = metadata_entries(picture)
    segments = encode(samples, page, writer.encoding.order)
    write_page(writer, metadata.updated(page), segments if storage.is_raw else map(zlib.compress, segments))
    return notes


def _add_contiguous(writer: DirectoryWriter, inventory: Inventory, planes: Iterator[Picture]) -> Iterator[str]:
    """ImageJ's layout: the first directory, all the samples, and then the other directories if the source had them."""
    position = 0
    for index, picture in enumerate(planes):
        page, segments, notes = _raw_page(picture, writer.encoding.order)
        sizes = [len(segment) for segment in segments]
        if index == 0:
            position = writer.end + len(pack(located(page, sizes, sizes), writer.encoding, writer.end))
        offsets = list(itertools.accumulate(sizes, initial=position))
        if index == 0 or not inventory.unlisted:
            writer.add(located(page, offsets[:-1], sizes))
        if index == 0:
            writer.end = position + inventory.planes * sum(sizes)
        writer.write(position, b"".join(segments))
        position = offsets[-1]
        yield from (*picture.notes, *notes)


def _raw_page(picture: Picture, order: str) -> tuple[Directory, list[bytes], list[str]]:
    samples, page = join(picture)
    page += [entry(Tag.Compression, Kind.SHORT, Compression.NONE), entry(Tag.RowsPerStrip, Kind.LONG, len(samples))]
    metadata, notes = metadata_entries(picture)
    return metadata.updated(page), list(encode(samples, page, order)), notes


def _wide_enough(encoding: Encoding, size: int) -> Encoding:
    return encoding._replace(big=encoding.big or size > _CLASSIC_BYTES)
