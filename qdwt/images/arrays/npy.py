"""NumPy's .npy. Only the header goes through NumPy, so a file of pickled objects is refused unread."""

from io import BufferedIOBase
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from qdwt.images.arrays.layout import Adapter, Layout
from qdwt.images.picture import Picture

SIGNATURE = b"\x93NUMPY"
_MOST_CHANNELS = 4  # a last axis that is longer is the width


def write(picture: Picture, file: BinaryIO) -> None:
    """Write (H, W) or (H, W, C), with alpha as the last channel."""
    samples = picture.bands() if picture.alpha is None else np.dstack([picture.bands(), picture.alpha])
    np.save(file, np.ascontiguousarray(samples[..., 0] if samples.shape[2] == 1 else samples), allow_pickle=False)


def _layout(file: BufferedIOBase) -> Layout:
    """The array is (..., H, W, C) if its last axis is short, (..., 3, H, W) as for `denoise`, or else (..., H, W)."""
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, is_reversed, dtype = read_header(file)
    if len(shape) < 2:
        raise ValueError(f"it holds no image of two or more dimensions, but an array of shape {shape}")
    if len(shape) > 2 and shape[-1] <= _MOST_CHANNELS:
        order = [0, 1, 2]
    else:
        shape, order = shape if shape[-3:-2] == (3,) else (*shape[:-2], 1, *shape[-2:]), [1, 2, 0]
    further, block = shape[:-3], shape[-3:]
    if is_reversed:  # in Fortran's order the planes are interleaved
        order = [len(shape) - 1 - axis for axis in [*range(len(further)), *(len(further) + axis for axis in order)]]
        block = shape[::-1]
    return Layout(start=file.tell(), dtype=dtype, axes=[("", n) for n in further], block=block, order=tuple(order))


ADAPTER = Adapter("NumPy", _layout)
