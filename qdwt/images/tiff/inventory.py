"""What the pages of a file are: planes, companions that are copied as they are, or reduced copies that are dropped."""

import itertools
import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qdwt.images import limits
from qdwt.images.directories import Directory, DirectoryReader, Encoding
from qdwt.images.picture import dropped_notes
from qdwt.images.stack import Axes, channels_along, numbered, series_along
from qdwt.images.tiff import tags
from qdwt.images.tiff.channels import is_palette
from qdwt.images.tiff.descriptions import Dialect, announced_planes, described_axes, dialect
from qdwt.images.tiff.segments import is_raw, plane_bytes, shape
from qdwt.images.tiff.tags import Tag

_REDUCED, _MASK = 1, 4  # bits of a page's subfile type
_RGB_BITS = 24
_TYPE_TAGS = (Tag.BitsPerSample, Tag.SampleFormat, Tag.PhotometricInterpretation)
_SMOOTH_STEP = 8 * 257  # the mean step between the 16-bit entries of a ramp is less; that of a photo's palette, more
_MICRO_MANAGER_HEADER = (54773648).to_bytes(4, "little")


@dataclass(frozen=True, kw_only=True)
class Inventory:
    """A survey of a file.

    Attributes:
        pages: The offsets of the directories that go to the output, in their order.
        companions: Those among them that are no plane: masks, and thumbnails that cannot be left out.
        series, channels: As `Stack` has them. If there are more planes than pages, the first page stands for them all.
        contiguous: Whether the planes lie one after the other, without compression, and readers rely on that.
        lookup_tables: Whether palettes are only a way to show intensities, which then stay grey.
        decoded_bytes: A bound on the size of an output without compression.
    """

    encoding: Encoding
    pages: Sequence[int]
    companions: frozenset[int]
    series: Sequence[int]
    channels: Sequence[int]
    contiguous: bool
    lookup_tables: bool
    decoded_bytes: int
    notes: tuple[str, ...]

    @property
    def planes(self) -> int:
        return len(self.series)

    @property
    def unlisted(self) -> bool:
        """Whether planes lack a directory, as in ImageJ's files of over 4 GB."""
        return self.planes > len(self.pages)


def survey(reader: DirectoryReader) -> Inventory:
    """Read every directory once and no pixel, so that a file over a limit is refused before any work is done."""
    offsets, damage = reader.chain()
    if not offsets:
        raise ValueError("it is truncated or has no pages")
    first = reader.directory(offsets[0])
    described_by = dialect(first.data(Tag.ImageDescription))
    pages, companions, copies, decoded_bytes = array("Q"), set(), 0, 0
    sizes: set[tuple | None] = set()  # of the pages without compression, and None for any other
    kinds: dict[tuple, int] = {}  # a number for each size and type of plane
    kind_of_page: dict[int, int] = {}
    for offset in offsets:
        page = reader.directory(offset) if pages else first
        role = page.number(Tag.NewSubfileType)
        copies += len(page.numbers(Tag.SubIFDs))
        if role & _REDUCED and pages and described_by is not Dialect.OME:  # which refers to pages by number
            copies += 1
            continue
        pages.append(offset)
        if role & (_REDUCED | _MASK):
            companions.add(offset)
        kind_of_page[offset] = kinds.setdefault((*shape(page), *map(page.number, _TYPE_TAGS)), len(kinds))
        size = plane_bytes(page)
        decoded_bytes += size * (_RGB_BITS // max(page.number(Tag.BitsPerSample), 1) if is_palette(page) else 1)
        sizes.add((page.number(Tag.ImageWidth), size) if is_raw(page) else None)
    uniform = len(sizes) == 1 and None not in sizes
    if len(companions) == len(pages):
        if first.find(Tag.SubIFDs):
            raise ValueError("its picture lies below a thumbnail, as in a camera's raw file; export it as a plain TIFF")
        companions.clear()

    notes = [f"{damage} after page {len(offsets)}"] if damage else []
    planes = len(pages) - len(companions)
    announced = _announced_planes(first)
    if announced > planes and uniform and _holds_unlisted_planes(reader, first, offsets, announced):
        pages, planes, decoded_bytes = pages[:1], announced, announced * plane_bytes(first)
    elif announced > planes:
        notes.append(f"its description announces {announced} planes, but it holds {planes}")
    described = announced == planes > 1 and not companions and first.find(tags.STK_PLANES) is None
    kind_of_plane = [kind for offset, kind in kind_of_page.items() if offset not in companions]
    arrays = _described_arrays(first, planes)
    described_series = ((index, number) for index, axes in enumerate(arrays) for number in series_along(axes))
    series = itertools.zip_longest(described_series, kind_of_plane[:planes], fillvalue=0)
    return Inventory(
        encoding=reader.encoding,
        pages=pages,
        companions=frozenset(companions),
        series=numbered(series),
        channels=[channel for axes in arrays for channel in channels_along(axes)],
        contiguous=described and uniform,
        lookup_tables=described_by is Dialect.OME or (described_by is not None and _has_ramp(first)),
        decoded_bytes=decoded_bytes + reader.bytes_read,
        notes=(*notes, *dropped_notes(_dropped(reader, copies))),
    )


def _announced_planes(first: Directory) -> int:
    if stk := first.numbers(tags.STK_PLANES):
        return len(stk) // 2  # they are rationals
    height, width, samples = shape(first)
    return announced_planes(first.data(Tag.ImageDescription), height * width * samples)


def _described_arrays(first: Directory, planes: int) -> list[Axes]:
    """The arrays that the description gives, if it accounts for all planes. Otherwise they form one."""
    arrays = described_axes(first.data(Tag.ImageDescription), planes, samples=shape(first)[2])
    return arrays if sum(math.prod(length for _, length in axes) for axes in arrays) == planes else [[("", planes)]]


def _holds_unlisted_planes(reader: DirectoryReader, first: Directory, offsets: Sequence[int], announced: int) -> bool:
    """Tell a stack with one directory from one plane that a program took out of a stack with its description."""
    start, size = first.number(Tag.StripOffsets), plane_bytes(first)
    if len(offsets) > 1 and reader.directory(offsets[1]).number(Tag.StripOffsets) != start + size:
        return False
    end = min((offset for offset in offsets if offset > start), default=reader.size)
    if not size or end < start + 2 * size:
        return False
    limits.check_planes(announced)
    if end < start + announced * size:
        if end < reader.size or reader.size - start - size <= reader.bytes_read:  # the rest is metadata
            return False
        raise ValueError(f"it is truncated: it announces {announced} planes, and holds {(end - start) // size}")
    return True


def _has_ramp(page: Directory) -> bool:
    colours = np.array(page.numbers(Tag.ColorMap), float)
    return colours.size > 1 and abs(np.diff(colours)).mean() < _SMOOTH_STEP


def _dropped(reader: DirectoryReader, copies: int) -> list[str]:
    names = [f"the damaged tag {tag}" for tag in sorted(reader.damaged)[:8]]
    if copies:
        names.append(f"{copies} reduced {'copy' if copies == 1 else 'copies'} (pyramid levels or thumbnails)")
    if reader.read(8, 4) == _MICRO_MANAGER_HEADER:
        names.append("the summary and index in Micro-Manager's header")
    return names
