"""Reading such an array a plane at a time, and writing a copy of its file in which only the samples differ."""

import math
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from io import BufferedIOBase
from pathlib import Path
from typing import BinaryIO, Self

import numpy as np

from qdwt.images import limits
from qdwt.images.packing import advance, opened, pieces
from qdwt.images.picture import Picture, frame_notes
from qdwt.images.scaling import Scaling
from qdwt.images.stack import Axes, Stack, channels_along, series_along


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Where and how a file holds its array.

    Attributes:
        start: The size of the header.
        axes: Those along which the planes lie.
        block: The shape, as it is stored, of what must be read at once: one plane, unless planes are interleaved.
        order: The transposition that turns a block into (..., H, W, C).
        scaling: How samples become physical values. Without it they are taken as those of a TIFF.
    """

    start: int
    dtype: np.dtype
    axes: Axes
    block: tuple[int, ...]
    order: tuple[int, ...]
    scaling: Scaling | None = None

    @classmethod
    def of_planes(cls, start: int, axes: Axes, scaling: Scaling) -> Self:
        """For grey planes that follow one another. They lie along the last two axes that are longer than 1."""
        long = [axis for axis in axes if axis[1] != 1]
        if len(axes) < 2:
            raise ValueError("it holds no image of two or more dimensions")
        *further, (_, height), (_, width) = long if len(long) >= 2 else [("", 1), ("", 1), *long][-2:]
        block = height, width, 1
        return cls(start=start, dtype=scaling.dtype, axes=further, block=block, order=(0, 1, 2), scaling=scaling)

    @property
    def planes(self) -> int:
        return math.prod(length for _, length in self.axes)

    @property
    def plane(self) -> tuple[int, ...]:
        """Height, width and channels."""
        return tuple(self.block[axis] for axis in self.order[-3:])

    @property
    def blocks(self) -> int:
        return self.planes * math.prod(self.plane) // math.prod(self.block)

    @property
    def size(self) -> int:
        """The bytes of all samples."""
        return self.planes * math.prod(self.plane) * self.dtype.itemsize

    def planes_of(self, block: np.ndarray) -> Iterator[np.ndarray]:
        """A view (H, W, C) of each."""
        turned = block.transpose(self.order)
        return (turned[index] for index in np.ndindex(turned.shape[:-3]))


@dataclass(frozen=True)
class Adapter:
    """The readers of a format, from a function that finds the layout in the header."""

    name: str
    layout: Callable[[BufferedIOBase], Layout]

    def read(self, file: BinaryIO, max_pixels: int) -> Picture:
        """Read the first plane."""
        stack = self.read_planes(Path(file.name), file, max_pixels)
        extras = {self.name: {"header": None}} if stack.layout.scaling else {}
        return replace(next(all_planes(stack)), storage=None, extras=extras, notes=frame_notes(len(stack)))

    def read_planes(self, path: Path, file: BinaryIO, max_pixels: int) -> Stack:
        with opened(path) as unpacked:
            layout = self.layout(unpacked)
            _check(layout, max_pixels)
            if (held := advance(unpacked, layout.start + layout.size) - layout.start) < layout.size:
                raise ValueError(f"it is truncated, and has {max(held, 0):,} of its {layout.size:,} bytes of samples")
        return Stack(path, self.name, layout, series_along(layout.axes), channels_along(layout.axes), max_pixels)


def all_planes(stack: Stack) -> Iterator[Picture]:
    layout: Layout = stack.layout
    with opened(stack.path) as file:
        file.seek(layout.start)
        for _ in range(layout.blocks):
            block = np.frombuffer(file.read(layout.size // layout.blocks), layout.dtype).reshape(layout.block)
            yield from map(layout.scaling.picture if layout.scaling else _picture, layout.planes_of(block))


def write_stack(stack: Stack, file: BinaryIO, watch: Callable[[np.ndarray], None] | None = None) -> list[str]:
    """Copy the source, editing its planes on the way. `watch` sees each block of samples that is written."""
    layout: Layout = stack.layout
    planes = map(layout.scaling.samples if layout.scaling else Picture.bands, stack.edit(all_planes(stack)))
    with opened(stack.path) as source:
        file.writelines(pieces(source, layout.start))
        block = np.empty(layout.block, layout.dtype)
        for _ in range(layout.blocks):
            for target in layout.planes_of(block):
                target[...] = next(planes)
            if watch:
                watch(block)
            file.write(block.data)
        source.seek(layout.start + layout.size)
        shutil.copyfileobj(source, file)
    return []


def _picture(stored: np.ndarray) -> Picture:
    """Three channels are colour. Of any other number, none is alpha."""
    samples = stored.astype(stored.dtype.newbyteorder("="), order="C")
    if samples.shape[2] in (1, 3):
        return Picture(colour=samples, pinned=True)
    return Picture(colour=samples[..., :1], other_channels=samples[..., 1:], pinned=True)


def _check(layout: Layout, max_pixels: int) -> None:
    if layout.dtype.kind not in "uif" or layout.dtype.itemsize > 8:
        remedy = "qdwt.denoise takes complex arrays" if layout.dtype.kind == "c" else "convert them to real numbers"
        raise ValueError(f"its samples are {layout.dtype}; {remedy}")
    if min(lengths := [*(length for _, length in layout.axes), *layout.plane]) < 1 or layout.start < 0:
        raise ValueError(f"it is empty, or its header is damaged: its axes have the lengths {lengths}")
    limits.check_metadata(layout.start)
    limits.check_planes(layout.planes)
    height, width, channels = layout.plane
    limits.check_size(height * layout.planes // layout.blocks, width, max_pixels, channels=channels)
