"""Reducing a picture to what a format can hold, and saying what that costs."""

from contextlib import suppress
from dataclasses import replace
from enum import Flag, auto
from typing import Any

import imagecodecs
import numpy as np

from qdwt.images.picture import Picture, change_depth, to_float, to_integer


class Feature(Flag):
    """What some formats hold and others do not."""

    ALPHA = auto()
    SIXTEEN_BITS = auto()
    CMYK = auto()
    GREY = auto()
    ICC_PROFILE = auto()
    EXIF = auto()
    XMP = auto()
    DPI = auto()
    LONG_METADATA = auto()


_METADATA = {
    Feature.ICC_PROFILE: ("icc_profile", "colour profile"),
    Feature.EXIF: ("exif", "EXIF data"),
    Feature.XMP: ("xmp", "XMP data"),
    Feature.DPI: ("dpi", "resolution"),
}
_SEGMENT_BYTES = {"exif": 65527, "xmp": 65504}  # what is left of one JPEG segment after its prefix


def fit(picture: Picture, format: str, features: Feature) -> tuple[Picture, list[str]]:
    """Return the picture as a format with these features can hold it, and notes on all that its source loses.

    >>> fit(Picture(colour=np.zeros((1, 1, 3), np.uint16)), "BMP", Feature.ALPHA)[1]
    ['BMP cannot hold: 16 bits (rounded to 8)']
    """
    lost = []
    if picture.channels == 4 and Feature.CMYK not in features:
        picture = replace(picture, colour=_cmyk_to_rgb(picture), icc_profile=None)
        lost.append("CMYK (converted to RGB)")
    if picture.channels == 1 and Feature.GREY not in features and picture.icc_profile:
        picture = replace(picture, icc_profile=None)
        lost.append("grey colour profile")
    if picture.alpha is not None and Feature.ALPHA not in features:
        picture = replace(picture, colour=_on_white(picture.colour, picture.alpha), alpha=None)
        lost.append("alpha (laid on white)")
    if picture.bits > 8 and Feature.SIXTEEN_BITS not in features:
        lost.append(f"{picture.bits} bits (rounded to 8)")
        alpha = None if picture.alpha is None else change_depth(picture.alpha, 16, 8)
        picture = replace(picture, colour=change_depth(picture.colour, 16, 8), alpha=alpha, packed_bits=None)

    dropped: dict[str, Any] = {}
    for feature, (field, name) in _METADATA.items():
        value = getattr(picture, field)
        if not value:
            continue
        too_long = Feature.LONG_METADATA not in features and len(value) > _SEGMENT_BYTES.get(field, len(value))
        if feature not in features or too_long:
            dropped[field] = None
            lost.append(f"{name} over 64 kB" if feature in features else name)
    lost += [f"{owner} {name}" for owner, extras in picture.extras.items() if owner != format for name in extras]
    notes = [f"{format} cannot hold: {', '.join(lost)}"] if lost else []
    return replace(picture, **dropped), [*picture.notes, *notes]


def _cmyk_to_rgb(picture: Picture) -> np.ndarray:
    """To sRGB through the picture's profile, or without a usable one as ideal inks."""
    cmyk = np.ascontiguousarray(picture.colour)
    if picture.icc_profile:
        with suppress(imagecodecs.CmsError):
            srgb = imagecodecs.cms_profile("srgb")
            return imagecodecs.cms_transform(cmyk, picture.icc_profile, srgb, colorspace="cmyk", outcolorspace="rgb")
    return _multiply(~cmyk[..., :3], ~cmyk[..., 3])


def _on_white(colour: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    return _multiply(colour, alpha) if colour.shape[2] == 4 else ~_multiply(~colour, alpha)  # white is no ink


def _multiply(colour: np.ndarray, factor: np.ndarray) -> np.ndarray:
    planes = to_float(colour)
    planes *= to_float(factor[..., None])
    return to_integer(planes, colour.dtype)
