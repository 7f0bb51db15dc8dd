"""Reducing a picture to what a format can hold, and saying what that costs."""

import io
from contextlib import suppress
from dataclasses import replace
from enum import Flag, auto
from typing import Any

import numpy as np
from PIL import Image, ImageCms

from qdwt.images import isolation
from qdwt.images.density import JFIF, PER_METRE, nearest_density
from qdwt.images.optional import find_imagecodecs, lacking
from qdwt.images.picture import Picture
from qdwt.images.samples import change_depth, to_float, to_integer


class Feature(Flag):
    """What some formats hold and others do not."""

    ALPHA = auto()
    SIXTEEN_BITS = auto()
    OWN_UNITS = auto()  # float, signed and wider samples
    OTHER_CHANNELS = auto()
    CMYK = auto()
    GREY = auto()
    PALETTE = auto()
    PALETTE_WITH_ALPHA = auto()
    ICC_PROFILE = auto()
    CICP = auto()
    EXIF = auto()
    XMP = auto()
    DPI = auto()
    LONG_METADATA = auto()


_METADATA = {
    Feature.ICC_PROFILE: ("icc_profile", "colour profile"),
    Feature.CICP: ("cicp", "wide-gamut or HDR colour space (so the colours will look wrong)"),
    Feature.EXIF: ("exif", "EXIF data"),
    Feature.XMP: ("xmp", "XMP data"),
    Feature.DPI: ("dpi", "resolution"),
}
_SEGMENT_BYTES = {"exif": 65527, "xmp": 65504}  # what is left of one JPEG segment after its prefix
_SCALES = {"JPEG": JFIF, "PNG": PER_METRE, "BMP": PER_METRE}
_MOST_NAMED = 12


def fit(picture: Picture, format: str, features: Feature) -> tuple[Picture, list[str]]:
    """Return the picture as a format with these features can hold it, and notes on all that its source loses.

    Samples in their own units are refused if the format lacks them: no scaling could be undone.

    >>> fit(Picture(colour=np.zeros((1, 1, 3), np.uint16)), "BMP", Feature.ALPHA)[1]
    ['BMP cannot hold: 16 bits (rounded to 8)']
    """
    if picture.in_own_units and Feature.OWN_UNITS not in features:
        raise ValueError(
            f"{format} cannot hold {picture.colour.dtype} samples; keep them in a .tif, "
            "or convert them to unsigned integers of 8 or 16 bits first"
        )
    picture, lost_samples = _fit_samples(picture, features)
    picture, lost_metadata = _fit_metadata(picture, format, features)
    lost = lost_samples + lost_metadata
    if len(lost) > _MOST_NAMED:
        lost[_MOST_NAMED:] = [f"and {len(lost) - _MOST_NAMED} more"]
    notes = [f"{format} cannot hold: {', '.join(lost)}"] if lost else []
    return picture, [*picture.notes, *notes]


def _fit_samples(picture: Picture, features: Feature) -> tuple[Picture, list[str]]:
    lost = []
    if palette := picture.palette:
        if not palette.is_reversible:
            lost.append("the indices of a palette that repeats colours or has over 256")
        elif (Feature.PALETTE_WITH_ALPHA if palette.has_alpha else Feature.PALETTE) not in features:
            lost.append("palette")
        picture = replace(picture, palette=None) if lost else picture
    if picture.other_channels is not None and Feature.OTHER_CHANNELS not in features:
        lost.append(f"{picture.other_channels.shape[2]} of its channels, which are neither colour nor alpha")
        picture = replace(picture, other_channels=None)
    if picture.channels == 4 and Feature.CMYK not in features and not picture.in_own_units:
        picture = replace(picture, colour=_cmyk_to_rgb(picture), icc_profile=None)
        lost.append("CMYK (converted to RGB)")
    if picture.channels == 1 and Feature.GREY not in features and picture.icc_profile:
        picture = replace(picture, icc_profile=None)
        lost.append("grey colour profile")
    if picture.alpha is not None and Feature.ALPHA not in features and picture.in_own_units:  # which have no white
        picture = replace(picture, alpha=None)
        lost.append("alpha")
    if picture.alpha is not None and Feature.ALPHA not in features:
        picture = replace(picture, colour=_on_white(picture.colour, picture.alpha), alpha=None)
        lost.append("alpha (laid on white)")
    if picture.bits > 8 and Feature.SIXTEEN_BITS not in features:
        lost.append(f"{picture.bits} bits (rounded to 8)")
        picture = with_eight_bits(picture)
    return picture, lost


def with_eight_bits(picture: Picture) -> Picture:
    """Round the colour and alpha of a 16-bit picture."""
    alpha = None if picture.alpha is None else change_depth(picture.alpha, 16, 8)
    return replace(picture, colour=change_depth(picture.colour, 16, 8), alpha=alpha, packed_bits=None)


def _fit_metadata(picture: Picture, format: str, features: Feature) -> tuple[Picture, list[str]]:
    lost = []
    dropped: dict[str, Any] = {}
    for feature, (field, name) in _METADATA.items():
        if not (value := getattr(picture, field)):
            continue
        if feature not in features:
            lost.append(name)
        elif Feature.LONG_METADATA not in features and len(value) > _SEGMENT_BYTES.get(field, len(value)):
            lost.append(f"{name} over 64 kB")
        elif feature is Feature.DPI and format in _SCALES and not nearest_density(value, _SCALES[format]):
            lost.append(f"a resolution of {value[0]:.6g} dpi")
        else:
            continue
        dropped[field] = None
    lost += [f"{owner} {name}" for owner, extras in picture.extras.items() if owner != format for name in extras]
    return replace(picture, **dropped), lost


def _cmyk_to_rgb(picture: Picture) -> np.ndarray:
    """To sRGB through the picture's profile, or without a usable one as ideal inks."""
    cmyk = np.ascontiguousarray(picture.colour)
    rgb = isolation.call(_through_profile, cmyk, picture.icc_profile) if picture.icc_profile else None
    return _multiply(~cmyk[..., :3], ~cmyk[..., 3]) if rgb is None else rgb


def _through_profile(cmyk: np.ndarray, profile: bytes) -> np.ndarray | None:
    if cmyk.itemsize == 1:
        image = Image.frombuffer("CMYK", cmyk.shape[1::-1], cmyk, "raw", "CMYK", 0, 1)
        with suppress(ImageCms.PyCMSError):
            srgb = ImageCms.createProfile("sRGB")
            return np.asarray(ImageCms.profileToProfile(image, io.BytesIO(profile), srgb, outputMode="RGB"))
        return None
    if (imagecodecs := find_imagecodecs()) is None:
        raise lacking("imagecodecs", "converting 16-bit CMYK through its profile")
    with suppress(imagecodecs.CmsError):
        srgb = imagecodecs.cms_profile("srgb")
        return imagecodecs.cms_transform(cmyk, profile, srgb, colorspace="cmyk", outcolorspace="rgb")
    return None


def _on_white(colour: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    return _multiply(colour, alpha) if colour.shape[2] == 4 else ~_multiply(~colour, alpha)  # white is no ink


def _multiply(colour: np.ndarray, factor: np.ndarray) -> np.ndarray:
    planes = to_float(colour)
    planes *= to_float(factor[..., None])
    return to_integer(planes, colour.dtype)
