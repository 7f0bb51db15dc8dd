"""What the formats that Pillow reads and writes share."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, UnidentifiedImageError

from qdwt.images.exif import PREFIX
from qdwt.images.limits import check_metadata, check_size
from qdwt.images.palette import Palette
from qdwt.images.picture import Picture, frame_notes

_LIMIT_LOCK = threading.RLock()


@contextmanager
def opened(file: BinaryIO, format: str, own_limit: int | None = None) -> Iterator[Image.Image]:
    """An image whose header has been read. Pillow's own limit on pixels, a global that starts below ours, is lifted."""
    with _LIMIT_LOCK:
        limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, own_limit
        try:
            yield Image.open(file, formats=[format])
        except UnidentifiedImageError:
            raise OSError("its header is truncated, damaged or of an unsupported kind") from None
        finally:
            Image.MAX_IMAGE_PIXELS = limit


def decode(file: BinaryIO, format: str) -> np.ndarray:
    """The samples of a file whose size has been checked, with no conversion."""
    with opened(file, format) as image:
        return np.asarray(image)


def to_picture(image: Image.Image, max_pixels: int) -> Picture:
    """The first frame of an image with 8-bit samples. A palette becomes grey or RGB."""
    check_size(image.height, image.width, max_pixels)
    notes = frame_notes(getattr(image, "n_frames", 1))
    image.load()
    fields = {"packed_bits": 1 if image.mode == "1" else None, "notes": notes, **metadata(image.info)}
    if image.mode == "CMYK":
        return Picture(colour=np.asarray(image), **fields)
    if image.mode == "P":
        transparent = image.info.get("transparency")
        alpha = None if transparent is None else b"\xff" * transparent + b"\0"
        rgb = bytes(image.getpalette() or ()).ljust(3 * len(alpha or b"\0"), b"\0")
        pixels, palette = Palette.from_bytes(rgb, alpha).look_up(np.asarray(image))
        return Picture.from_pixels(pixels, palette=palette, **fields)
    if image.mode == "1" or "transparency" in image.info:
        image = image.convert(("L" if image.mode in ("1", "L") else "RGB") + "A" * image.has_transparency_data)
    return Picture.from_pixels(np.asarray(image), **fields)


def metadata(info: dict) -> dict[str, Any]:
    """The fields of a `Picture` that an image's `info` has."""
    blocks = {name: info.get(name) or None for name in ("icc_profile", "exif", "xmp")}
    check_metadata(sum(len(block) for block in blocks.values() if block))
    return blocks | {"exif": (blocks["exif"] or b"").removeprefix(PREFIX) or None, "dpi": info.get("dpi")}


def save(picture: Picture, file: BinaryIO, format: str, **options: Any) -> None:
    """Write a picture that has been fitted to the format, with Pillow's `options` for it."""
    pixels = picture.pixels()
    if picture.channels == 4:
        image = Image.frombuffer("CMYK", pixels.shape[1::-1], pixels, "raw", "CMYK", 0, 1)
    elif picture.palette:
        image = Image.fromarray(picture.palette.indices(pixels))
        image.putpalette(picture.palette.eight_bits().tobytes())
    else:
        image = Image.fromarray(pixels)
    blocks = {
        "icc_profile": picture.icc_profile,
        "exif": picture.exif and PREFIX + picture.exif,
        "xmp": picture.xmp,
        "dpi": picture.dpi,
    }
    image.save(file, format, **{key: value for key, value in blocks.items() if value}, **options)
