"""An image in memory, and the conversions of its samples."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike


@dataclass(frozen=True, kw_only=True, eq=False)
class Picture:
    """The pixels and the metadata of an image file.

    Attributes:
        colour: (H, W, C), uint8 or uint16, over the whole range of the dtype. C is 1 (grey), 3 (RGB) or 4 (CMYK).
        alpha: (H, W) of the same dtype. The colour is not premultiplied.
        packed_bits: The file's bits per sample, if fewer than the dtype has.
        exif: A TIFF structure, without JPEG's prefix.
        dpi: Dots per inch, across and down.
        extras: Metadata that only one format holds: {format: {description: value}}.
        notes: What the file held that is not here.

    >>> Picture.from_pixels(np.zeros((2, 5, 4), np.uint8)).colour.shape
    (2, 5, 3)
    """

    colour: np.ndarray
    alpha: np.ndarray | None = None
    packed_bits: int | None = None
    icc_profile: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    extras: dict[str, dict[str, Any]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @classmethod
    def from_pixels(cls, pixels: np.ndarray, **metadata: Any) -> Self:
        """Split (H, W) or (H, W, C) grey, grey and alpha, RGB or RGBA into colour and alpha."""
        pixels = np.atleast_3d(pixels)
        if pixels.shape[2] in (2, 4):
            return cls(colour=pixels[..., :-1], alpha=pixels[..., -1], **metadata)
        return cls(colour=pixels, **metadata)

    def pixels(self) -> np.ndarray:
        """Colour and alpha in one array: (H, W) for plain grey, otherwise (H, W, C)."""
        pixels = self.colour if self.alpha is None else np.dstack([self.colour, self.alpha])
        return np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)

    @property
    def area(self) -> int:
        """The number of pixels."""
        return self.colour.shape[0] * self.colour.shape[1]

    @property
    def channels(self) -> int:
        """The number of colour channels."""
        return self.colour.shape[2]

    @property
    def bits(self) -> int:
        """Bits per sample."""
        return self.packed_bits or 8 * self.colour.itemsize


def to_float(colour: np.ndarray) -> np.ndarray:
    """Turn integers (..., H, W, C) into float32 (..., C, H, W) in [0, 1].

    >>> to_float(np.array([[[0], [65535]]], np.uint16)).tolist()
    [[[0.0, 1.0]]]
    """
    planes = np.moveaxis(colour, -1, -3).astype(np.float32, order="C")
    planes /= np.iinfo(colour.dtype).max
    return planes


def to_integer(planes: np.ndarray, dtype: DTypeLike = np.uint8) -> np.ndarray:
    """Undo `to_float`, rounding, and clipping what lies outside [0, 1].

    >>> to_integer(np.array([[[-0.1, 0.25, 1.1]]]))[..., 0].tolist()
    [[0, 64, 255]]
    """
    colour = np.empty((*planes.shape[:-3], *planes.shape[-2:], planes.shape[-3]), dtype)
    for channel, plane in enumerate(np.moveaxis(planes, -3, 0)):  # one at a time, to spare memory
        plane = plane.clip(0, 1)
        plane *= np.iinfo(colour.dtype).max
        colour[..., channel] = np.rint(plane, out=plane)
    return colour


def change_depth(samples: np.ndarray, old_bits: int, new_bits: int) -> np.ndarray:
    """Map 0..2^old_bits - 1 to the nearest of 0..2^new_bits - 1."""
    if old_bits == new_bits:
        return samples
    table = np.rint(np.linspace(0, 2**new_bits - 1, 2**old_bits))
    return table.astype(np.uint8 if new_bits <= 8 else np.uint16)[samples]


def check_size(height: int, width: int, max_pixels: int) -> None:
    """Refuse an image by the size in its header, before any memory is spent on it."""
    if height * width > max_pixels:
        raise ValueError(f"{width}x{height} pixels is over the limit of {max_pixels:,}; --max-pixels raises it")
    if height * width == 0:
        raise ValueError(f"the image is empty: {width}x{height} pixels")


def frame_notes(frames: int) -> tuple[str, ...]:
    """The note for a file of which only the first frame was read."""
    return (f"only the first of {frames} frames is used",) if frames > 1 else ()
