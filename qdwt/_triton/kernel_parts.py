"""What the Triton kernels share. Like them, this file is imported by the first launch.

A lane is one thread's share of the work. It is one axis of every value, and the other axes stay in its registers.
"""

import inspect
from collections.abc import Callable
from typing import Any

import triton
import triton.language as tl

from qdwt._triton.runtime import version

# Triton gives its threads to the last axis, but before 3.7 to the first. The lanes must get them: with any other order
# the results are the same, but the accesses are scattered and the sums go through shared memory.
_LANES_LAST = version() >= (3, 7)


def axes(count: int) -> list[tl.constexpr]:
    """The positions of so many axes, of which the last is for the lanes."""
    return [tl.constexpr(axis) for axis in (range(count) if _LANES_LAST else reversed(range(count)))]


def kernel(aligned: tuple[str, ...] = ()) -> Callable[[Callable], Any]:
    """`triton.jit`, for a kernel that is compiled once for all sizes. Only the `aligned` arrays are read in vectors."""

    def decorate(function: Callable) -> Any:
        names = inspect.signature(function).parameters
        return triton.jit(do_not_specialize=[name for name in names if name.islower() and name not in aligned])(
            function
        )

    return decorate


@triton.jit
def along(AXIS: tl.constexpr, SIZE: tl.constexpr, AXES: tl.constexpr) -> tl.tensor:
    """0 .. SIZE - 1 along one of so many axes."""
    index = tl.arange(0, SIZE)
    for axis in tl.static_range(AXES):
        if axis != AXIS:
            index = tl.expand_dims(index, axis)
    return index


@triton.jit
def place(
    lane: tl.tensor, image: tl.tensor, rows: tl.tensor, columns: tl.tensor, abreast: tl.tensor, IMAGES: tl.constexpr
) -> tuple:
    """The planes, the row and the column of a lane that takes one position in IMAGES planes.

    Neighbouring lanes take `abreast` neighbouring planes, and then the next column.
    """
    position = lane // abreast
    line = position // columns
    plane = (line // rows * IMAGES + image) * abreast + lane % abreast
    return plane, (line % rows).to(tl.int32), (position % columns).to(tl.int32)


@triton.jit
def mirror_index(position: tl.tensor, length: tl.tensor) -> tl.tensor:
    """Which of `length` samples lies at each position of their endless symmetric extension."""
    phase = tl.where(position < 0, -1 - position, position) % (2 * length)
    return tl.minimum(phase, 2 * length - 1 - phase)


@triton.jit
def mirror_position(index: tl.tensor, copy: tl.tensor, length: tl.tensor) -> tl.tensor:
    """The reverse of `mirror_index`: where a sample lies in one copy. Copy 0 is the image; odd ones are flipped."""
    return copy * length + tl.where((copy & 1) == 0, index, length - 1 - index)
