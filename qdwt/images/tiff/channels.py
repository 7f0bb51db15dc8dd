"""A page's samples as the colour, alpha and other channels of a `Picture`, and back."""

from typing import Any

import numpy as np

from qdwt.images.directories import Directory, Kind, entry
from qdwt.images.mosaic import BAYER
from qdwt.images.palette import MOST_COLOURS, Palette
from qdwt.images.picture import Picture
from qdwt.images.samples import change_depth, has_full_scale, to_float, to_integer
from qdwt.images.tiff import tags
from qdwt.images.tiff.metadata import FORMAT, stays_planar, storage_of
from qdwt.images.tiff.segments import missing_value, shape
from qdwt.images.tiff.tags import Extra, Photometric, Tag

_CHANNELS: dict[int, int] = {
    **dict.fromkeys([Photometric.BLACK_IS_ZERO, Photometric.WHITE_IS_ZERO, Photometric.PALETTE, Photometric.MASK], 1),
    **dict.fromkeys([Photometric.RGB, Photometric.YCBCR], 3),
    Photometric.CMYK: 4,
    Photometric.MOSAIC: 1,
}
_PHOTOMETRIC = {1: Photometric.BLACK_IS_ZERO, 3: Photometric.RGB, 4: Photometric.CMYK}
_NAMES = {8: "Lab", 9: "Lab", 10: "Lab", 34892: "raw", 32844: "LogL", 32845: "LogLuv"}
_LONGEST_PATTERN = 8
_ALPHAS = (Extra.ALPHA, Extra.PREMULTIPLIED_ALPHA)


def colour_channels(page: Directory) -> int:
    """The number of samples that make up the colour, for the kinds of page that can be read."""
    photometric = page.number(Tag.PhotometricInterpretation, Photometric.BLACK_IS_ZERO)
    channels = _CHANNELS.get(photometric)
    if channels is None or shape(page)[2] < channels:
        kind = _NAMES.get(photometric, f"photometric {photometric}")
        raise ValueError(f"it holds {kind} samples of shape {shape(page)}; convert them to grey, RGB or CMYK")
    return channels


def is_palette(page: Directory) -> bool:
    return page.number(Tag.PhotometricInterpretation) == Photometric.PALETTE


def palette_of(page: Directory) -> Palette:
    entries = np.array(page.numbers(Tag.ColorMap), np.uint16).reshape(3, -1).T
    if len(entries) <= MOST_COLOURS and entries.max(initial=0) < 256:  # some programs store 8-bit values as they are
        entries = entries * np.uint16(257)
    return Palette(entries)


def is_premultiplied(page: Directory) -> bool:
    """Whether `split` divides the colour by alpha, if the samples run from black to white."""
    meanings = page.numbers(Tag.ExtraSamples)
    return (place := _alpha_place(meanings)) is not None and meanings[place] == Extra.PREMULTIPLIED_ALPHA


def split(page: Directory, samples: np.ndarray) -> dict[str, Any]:
    """The fields of a `Picture` that hold samples. Packed samples are stretched over their dtype."""
    channels, missing = colour_channels(page), missing_value(page)
    bits, full = page.number(Tag.BitsPerSample, 1), 8 * samples.itemsize
    packed = has_full_scale(samples.dtype) and bits < full
    if packed:
        samples = change_depth(samples, bits, full)
        missing = missing and float(np.rint(missing * (2**full - 1) / (2**bits - 1)))

    colour, others, alpha = samples[..., :channels], samples[..., channels:], None
    if _is_inverted(page, samples.dtype, missing):
        colour = ~colour
    meanings = _extra_meanings(page, others.shape[2])
    if (place := _alpha_place(meanings)) is not None:
        alpha, others = others[..., place], np.delete(others, place, axis=2)
        if is_premultiplied(page) and has_full_scale(samples.dtype):
            colour = to_integer(to_float(colour) / to_float(np.maximum(alpha, 1)[..., None]), colour.dtype)
    return {
        "colour": colour,
        "alpha": alpha,
        "other_channels": others if others.size else None,
        "missing": missing,
        "packed_bits": bits if packed else None,
        "mosaic": _mosaic(page),
    }


def join(picture: Picture) -> tuple[np.ndarray, Directory]:
    """The samples (H, W, S) of a picture, in the order and sense that its source had, and the tags that say so."""
    if palette := picture.palette:
        indices = palette.indices(picture.colour)[..., None]
        colour_map = np.pad(palette.entries, [(0, 2**palette.bits - len(palette.entries)), (0, 0)]).T
        page = _sample_tags(indices, palette.bits, Photometric.PALETTE)
        return indices, page.updated([entry(Tag.ColorMap, Kind.SHORT, colour_map)])

    source = storage_of(picture).entries
    photometric = _photometric(picture, source)
    inverted = photometric == Photometric.WHITE_IS_ZERO and _is_inverted(source, picture.colour.dtype, picture.missing)
    extra_samples, meanings = _extra_samples(picture, source)
    parts = [~picture.colour if inverted else picture.colour, *extra_samples]
    samples = np.dstack(parts) if extra_samples else parts[0]
    if picture.packed_bits:
        samples = change_depth(samples, 8 * samples.itemsize, picture.packed_bits)

    page = _sample_tags(samples, picture.bits, photometric)
    if samples.shape[2] > 1:
        page.append(entry(Tag.PlanarConfiguration, Kind.SHORT, tags.SEPARATE_PLANES if stays_planar(picture) else 1))
    if meanings:
        page.append(entry(Tag.ExtraSamples, Kind.SHORT, meanings))
    return samples, page


def _mosaic(page: Directory) -> tuple[int, int] | None:
    if page.number(Tag.PhotometricInterpretation) != Photometric.MOSAIC:
        return None
    rows, columns = [*page.numbers(Tag.CFARepeatPatternDim), *BAYER][:2]
    if not (0 < rows <= _LONGEST_PATTERN and 0 < columns <= _LONGEST_PATTERN and shape(page)[2] == 1):
        raise ValueError(f"it is a raw mosaic of shape {shape(page)} with a pattern of {rows}x{columns}; demosaic it")
    return rows, columns


def _sample_tags(samples: np.ndarray, bits: int, photometric: int) -> Directory:
    height, width, count = samples.shape
    page = [
        entry(Tag.ImageWidth, Kind.LONG, width),
        entry(Tag.ImageLength, Kind.LONG, height),
        entry(Tag.SamplesPerPixel, Kind.SHORT, count),
        entry(Tag.BitsPerSample, Kind.SHORT, [bits] * count),
        entry(Tag.PhotometricInterpretation, Kind.SHORT, photometric),
    ]
    if samples.dtype.kind != "u":
        page.append(entry(Tag.SampleFormat, Kind.SHORT, [tags.SAMPLE_FORMATS[samples.dtype.kind]] * count))
    return Directory(page)


def _photometric(picture: Picture, source: Directory) -> int:
    if picture.channels == 1 and is_palette(source) and tags.COLOUR_MAP in picture.extras.get(FORMAT, {}):
        return Photometric.PALETTE
    if picture.mosaic and _mosaic(source):
        return Photometric.MOSAIC
    if picture.channels == 1 and white_is_zero(source):
        return Photometric.WHITE_IS_ZERO
    return _PHOTOMETRIC[picture.channels]


def _extra_samples(picture: Picture, source: Directory) -> tuple[list[np.ndarray], list[int]]:
    samples = [] if picture.other_channels is None else list(np.moveaxis(picture.other_channels, 2, 0))
    meanings: list[int] = [Extra.UNSPECIFIED] * len(samples)
    if picture.alpha is not None:
        stored = _extra_meanings(source, len(samples) + 1)
        place = _alpha_place(stored) or 0
        premultiplied = picture.in_own_units and stored[place] == Extra.PREMULTIPLIED_ALPHA
        samples.insert(place, picture.alpha)
        meanings.insert(place, Extra.PREMULTIPLIED_ALPHA if premultiplied else Extra.ALPHA)
    return samples, meanings


def _extra_meanings(page: Directory, count: int) -> list[int]:
    return [*page.numbers(Tag.ExtraSamples), *[Extra.UNSPECIFIED] * count][:count]


def _alpha_place(meanings: list[int]) -> int | None:
    return next((place for place, meaning in enumerate(meanings) if meaning in _ALPHAS), None)


def white_is_zero(page: Directory) -> bool:
    return page.number(Tag.PhotometricInterpretation, Photometric.BLACK_IS_ZERO) == Photometric.WHITE_IS_ZERO


def _is_inverted(page: Directory, dtype: np.dtype, missing: float | None) -> bool:
    """Whether a `Picture` holds the negative of the page. Measurements stay as they are, however they are shown."""
    return white_is_zero(page) and has_full_scale(dtype) and missing is None
