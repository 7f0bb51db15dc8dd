"""From a picture with all its metadata to a .qdw file, and back."""

from typing import Any

import numpy as np

from qdwt.codec.container import read_header
from qdwt.codec.decoder import decode
from qdwt.codec.encoder import encode
from qdwt.images import Feature, Picture, check_size, fit, restore_tiff_tags, stow_tiff_tags
from qdwt.images.exif import PREFIX
from qdwt.images.records import take_records, with_records

_FEATURES = (
    Feature.ALPHA | Feature.SIXTEEN_BITS | Feature.GREY | Feature.ICC_PROFILE | Feature.EXIF | Feature.LONG_METADATA
)


def encode_picture(source: Picture, *, lossless: bool = False, **options: Any) -> tuple[bytes, list[str]]:
    """The file, and notes on all that it lacks of the picture's own file. With `lossless`, any such loss is refused.

    `options` are those of `encode`.
    """
    picture, records = take_records(stow_tiff_tags(source, lossless=lossless), lossless=lossless)
    picture, notes = fit(picture, ".qdw", _FEATURES)
    if lossless and notes:
        raise ValueError(
            f"--lossless cannot keep everything ({'; '.join(notes)}). Keep the original file, or "
            + "save each plane or band as an image of its own, or " * _has_more_planes(source)
            + "leave out --lossless to accept the loss"
        )
    pixels = picture.pixels()
    data = encode(
        pixels, lossless=lossless, icc_profile=picture.icc_profile, exif=picture.exif, metadata=records, **options
    )
    if lossless and not np.array_equal(decode(data, max_pixels=None), pixels):  # people delete their originals
        raise ValueError("its lossless file does not decode to the same pixels; keep the original, and report this bug")
    return data, notes


def decode_picture(data: bytes, *, reduce: int, max_pixels: int) -> Picture:
    """The picture as it was encoded, not turned upright."""
    header = read_header(data)
    check_size(header.height, header.width, max_pixels)
    pixels = decode(data, reduce=reduce, max_pixels=max_pixels)
    exif = header.exif and header.exif.removeprefix(PREFIX)
    picture = restore_tiff_tags(Picture.from_pixels(pixels, icc_profile=header.icc_profile, exif=exif))
    return with_records(picture, header.metadata or {}, halvings=min(reduce, max(header.shape[:2]).bit_length()))


def _has_more_planes(picture: Picture) -> bool:
    return picture.other_channels is not None or any(note.startswith("only the first") for note in picture.notes)
