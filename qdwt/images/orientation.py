"""Turning a picture the way up that its metadata asks for."""

from dataclasses import replace

import numpy as np

from qdwt.images import exif, xmp
from qdwt.images.picture import Picture

_UPRIGHT, _FIRST_TRANSPOSED = 1, 5
_FLIPPED_AXES = [(), (1,), (0, 1), (0,)]  # for the orientations 1 to 4, and after transposing for 5 to 8


def upright(picture: Picture) -> Picture:
    """Turn the pixels as EXIF asks, or else XMP, and reset both, so that every viewer and format shows the same.

    A pinned picture stays as it is, and keeps its orientation.
    """
    if picture.pinned:
        return picture
    orientation = exif.orientation(picture.exif or b"") or xmp.orientation(picture.xmp or b"") or _UPRIGHT
    if orientation == _UPRIGHT:
        return _with_upright_xmp(picture)  # which may disagree with the EXIF
    return replace(
        declared_upright(picture),
        colour=_turn(picture.colour, orientation),
        alpha=None if picture.alpha is None else _turn(picture.alpha, orientation),
        other_channels=None if picture.other_channels is None else _turn(picture.other_channels, orientation),
        dpi=picture.dpi[::-1] if picture.dpi and orientation >= _FIRST_TRANSPOSED else picture.dpi,
    )


def declared_upright(picture: Picture) -> Picture:
    """Reset the orientation of a picture whose pixels have been turned."""
    return replace(_with_upright_xmp(picture), exif=picture.exif and exif.reset_orientation(picture.exif))


def _with_upright_xmp(picture: Picture) -> Picture:
    return replace(picture, xmp=picture.xmp and xmp.reset_orientation(picture.xmp))


def _turn(samples: np.ndarray, orientation: int) -> np.ndarray:
    if orientation >= _FIRST_TRANSPOSED:
        samples = samples.swapaxes(0, 1)
    return np.flip(samples, _FLIPPED_AXES[(orientation - 1) % 4])
