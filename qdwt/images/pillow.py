"""JPEG, WebP and BMP, whose 8-bit samples Pillow reads in full."""

import threading
from dataclasses import replace
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from PIL import Image, UnidentifiedImageError

from qdwt.images.exif import PREFIX
from qdwt.images.picture import Picture, check_size, frame_notes

_JPEG_QUALITY = 95
_LIMIT_LOCK = threading.Lock()


def read_jpeg(file: BinaryIO, max_pixels: int) -> Picture:
    image = _open(file, "JPEG")
    picture = _read(image, max_pixels)
    extras: dict[str, Any] = {}
    if comment := image.info.get("comment"):
        extras["comment"] = comment
    if segments := [body for name, body in getattr(image, "applist", ()) if name == "APP13"]:
        extras["IPTC data"] = b"".join(b"\xff\xed" + (len(body) + 2).to_bytes(2) + body for body in segments)
    # Without a unit in the JFIF header, Pillow takes the resolution from the EXIF or makes it up.
    return replace(picture, dpi=picture.dpi if image.info.get("jfif_unit") else None, extras={"JPEG": extras})


def write_jpeg(picture: Picture, file: BinaryIO) -> None:
    extras = picture.extras.get("JPEG", {})
    options = {"comment": extras.get("comment"), "extra": extras.get("IPTC data", b"")}
    _write(picture, file, "JPEG", quality=_JPEG_QUALITY, subsampling="4:4:4", **options)


def read_webp(file: BinaryIO, max_pixels: int) -> Picture:
    return _read(_open(file, "WEBP"), max_pixels)


def write_webp(picture: Picture, file: BinaryIO) -> None:
    # Lossy WebP halves the resolution of the colour at any quality. `exact` keeps the colour under transparent pixels.
    _write(picture, file, "WEBP", lossless=True, exact=True, method=2, quality=25)


def read_bmp(file: BinaryIO, max_pixels: int) -> Picture:
    return _read(_open(file, "BMP"), max_pixels)


def write_bmp(picture: Picture, file: BinaryIO) -> None:
    if picture.alpha is None:
        _write(picture, file, "BMP")
    else:  # Pillow writes a header under which readers ignore the fourth byte
        rgba = replace(picture, colour=np.broadcast_to(picture.colour, (*picture.alpha.shape, 3))).pixels()
        file.write(imagecodecs.bmp_encode(rgba, ppm=round(picture.dpi[0] / 0.0254) if picture.dpi else None))


def _open(file: BinaryIO, format: str) -> Image.Image:
    """Read the header past Pillow's own pixel limit, a global that starts below ours."""
    with _LIMIT_LOCK:
        limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
        try:
            return Image.open(file, formats=[format])
        except UnidentifiedImageError:
            raise OSError("its header is truncated, damaged or of an unsupported kind") from None
        finally:
            Image.MAX_IMAGE_PIXELS = limit


def _read(image: Image.Image, max_pixels: int) -> Picture:
    check_size(image.height, image.width, max_pixels)
    image.load()
    metadata: dict[str, Any] = {
        "packed_bits": 1 if image.mode == "1" else None,
        "icc_profile": image.info.get("icc_profile") or None,
        "exif": image.info.get("exif", b"").removeprefix(PREFIX) or None,
        "xmp": image.info.get("xmp") or None,
        "dpi": image.info.get("dpi"),
        "notes": frame_notes(getattr(image, "n_frames", 1)),
    }
    if image.mode == "CMYK":
        return Picture(colour=np.asarray(image), **metadata)
    if image.mode in ("1", "P"):
        image = image.convert("L" if image.mode == "1" else "RGB")
    return Picture.from_pixels(np.asarray(image), **metadata)


def _write(picture: Picture, file: BinaryIO, format: str, **options: Any) -> None:
    pixels = picture.pixels()
    if picture.channels == 4:
        image = Image.frombuffer("CMYK", pixels.shape[1::-1], pixels, "raw", "CMYK", 0, 1)
    else:
        image = Image.fromarray(pixels > 127 if format == "BMP" and picture.bits == 1 and pixels.ndim == 2 else pixels)
    metadata = {
        "icc_profile": picture.icc_profile,
        "exif": picture.exif and PREFIX + picture.exif,
        "xmp": picture.xmp,
        "dpi": picture.dpi,
    }
    image.save(file, format, **{key: value for key, value in metadata.items() if value}, **options)
