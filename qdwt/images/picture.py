"""An image in memory."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from qdwt.images.palette import Palette
from qdwt.images.samples import has_full_scale


@dataclass(frozen=True, kw_only=True, eq=False)
class Picture:
    """The pixels and the metadata of an image file, or of one plane of a stack.

    Attributes:
        colour: (H, W, C), where C is 1 (grey), 3 (RGB) or 4 (CMYK). uint8 and uint16 run from black to white over
            their whole range. Float, signed and wider samples, which science uses, are in the file's own units.
        alpha: (H, W) of the same dtype. uint8 and uint16 colour is not premultiplied.
        other_channels: (H, W, K) of the same dtype: what is neither colour nor alpha, such as a satellite's infrared.
        missing: The value that stands for a sample that was not measured.
        packed_bits: The file's bits per sample, if fewer than the dtype has.
        mosaic: The rows and columns of its colour pattern, if the file says that it is a camera's raw frame.
        palette: The file's palette, as long as it has the colours of all pixels.
        cicp: The colour primaries and the transfer function by their numbers in ITU-T H.273, if they are not sRGB's.
        exif: A TIFF structure, without JPEG's prefix.
        dpi: Dots per inch, across and down.
        pinned: Whether metadata refers to the rows and columns as they are stored, so that they must not be turned.
        extras: Metadata that only one format holds: {format: {description: value}}.
        storage: How the file laid out its samples, for the writer of the same format. Nothing is lost with it.
        history: What has been done to it, which a FITS file records.
        notes: What the file held that is not here.

    >>> Picture.from_pixels(np.zeros((2, 5, 4), np.uint8)).colour.shape
    (2, 5, 3)
    """

    colour: np.ndarray
    alpha: np.ndarray | None = None
    other_channels: np.ndarray | None = None
    missing: float | None = None
    packed_bits: int | None = None
    mosaic: tuple[int, int] | None = None
    palette: Palette | None = None
    icc_profile: bytes | None = None
    cicp: tuple[int, int] | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    pinned: bool = False
    extras: dict[str, dict[str, Any]] = field(default_factory=dict)
    storage: object = None
    history: str | None = None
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

    def editable(self) -> Self:
        """Without its palette, which changed pixels would not fit. One of two colours stays: it holds a halftone."""
        return self if self.palette and self.palette.bits == 1 else replace(self, palette=None)

    def bands(self) -> np.ndarray:
        """All channels but alpha, as (H, W, C)."""
        return self.colour if self.other_channels is None else np.dstack([self.colour, self.other_channels])

    def planes(self, at_least: DTypeLike) -> np.ndarray:
        """The colour as (H, W) or (C, H, W). Floats are widened to the type `at_least`."""
        planes = np.moveaxis(self.colour, -1, 0) if self.channels > 1 else self.colour[..., 0]
        return planes.astype(
            np.promote_types(planes.dtype, at_least) if planes.dtype.kind == "f" else planes.dtype, "C"
        )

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

    @property
    def in_own_units(self) -> bool:
        """Whether the samples have no black and no white: floats, signed integers and those of over 16 bits."""
        return not has_full_scale(self.colour.dtype)


def frame_notes(frames: int) -> tuple[str, ...]:
    """The note for a file of which only the first frame was read."""
    return (f"only the first of {frames} frames is used",) if frames > 1 else ()


def dropped_notes(names: list[str]) -> tuple[str, ...]:
    """The note for the parts of a file that no output can have."""
    return (f"dropped {', '.join(dict.fromkeys(names))}",) if names else ()


def trailer_names(trailer: bytes) -> list[str]:
    """The name for what follows the end of a picture in its file, unless that is padding."""
    return [f"{len(trailer):,} bytes after the picture"] if trailer.strip(b"\0\xff\r\n ") else []
