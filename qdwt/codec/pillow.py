"""Opening and saving .qdw files through Pillow."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
from PIL import Image, ImageFile

from qdwt.codec.container import MAGIC, DecodeError, read_header
from qdwt.codec.decoder import decode
from qdwt.codec.encoder import encode
from qdwt.images.exif import PREFIX
from qdwt.images.records import XMP

_FORMAT = "QDW"
_MODES = "L", "LA", "RGB", "RGBA"
_OPTIONS = "quality", "bpp", "psnr", "lossless", "tune", "icc_profile"


def register_pillow() -> None:
    """Let `PIL.Image` open and save .qdw files, as the format "QDW". Calling it again does no harm.

    `save` takes the options of `encode`, and `xmp`; `icc_profile`, `exif` and `xmp` default to the image's own. Pillow
    has 16 bits only for grey, so other 16-bit files open with 8. Its own limit on pixels applies, not `max_pixels`. A
    damaged file raises an error that is both an `OSError` and a `DecodeError`.

    >>> import io
    >>> register_pillow()
    >>> Image.new("RGB", (30, 20), "teal").save(file := io.BytesIO(), "QDW", quality=60)
    >>> Image.open(file).getpixel((3, 3))
    (0, 128, 128)
    """
    Image.register_open(_FORMAT, _File, lambda prefix: prefix.startswith(MAGIC))
    Image.register_decoder(_FORMAT, _Decoder)
    Image.register_save(_FORMAT, _save)
    Image.register_extension(_FORMAT, ".qdw")
    Image.register_mime(_FORMAT, "image/x-qdw")


class _DamagedFileError(DecodeError, OSError):
    """Pillow's callers catch OSError."""


@contextmanager
def _damage_as_os_error() -> Iterator[None]:
    try:
        yield
    except DecodeError as error:
        raise _DamagedFileError(str(error)) from error


class _File(ImageFile.ImageFile):
    format = _FORMAT
    format_description = "qdwt image"

    @_damage_as_os_error()
    def _open(self) -> None:
        assert self.fp is not None
        start = self.fp.tell()
        header = read_header(self.fp.read())
        self._size = header.width, header.height
        self._mode = "I;16" if (header.channels, header.bit_depth) == (1, 16) else _MODES[header.channels - 1]
        if header.icc_profile:
            self.info["icc_profile"] = header.icc_profile
        if header.exif:
            self.info["exif"] = PREFIX + header.exif.removeprefix(PREFIX)
        if header.metadata and XMP in header.metadata:
            self.info["xmp"] = header.metadata[XMP]
        self.tile = [ImageFile._Tile(_FORMAT, (0, 0, *self.size), start)]


class _Decoder(ImageFile.PyDecoder):
    _pulls_fd = True

    @_damage_as_os_error()
    def decode(self, buffer: object) -> tuple[int, int]:
        assert self.fd is not None
        pixels = decode(self.fd.read(), max_pixels=None)
        if pixels.dtype == np.uint16:
            pixels = pixels.astype("<u2") if self.mode == "I;16" else np.rint(pixels / np.float32(257)).astype(np.uint8)
        self.set_as_raw(pixels.tobytes())
        return -1, 0


def _save(image: Image.Image, file: IO[bytes], filename: str | bytes) -> None:
    options: dict[str, Any] = {key: image.info.get(key) for key in ("icc_profile", "exif", "xmp")} | image.encoderinfo
    exif = options["exif"].tobytes() if isinstance(options["exif"], Image.Exif) else options["exif"]
    xmp = options["xmp"].encode() if isinstance(options["xmp"], str) else options["xmp"]
    if image.mode in ("1", "L", "P", "PA", "RGB"):  # a palette, or one transparent colour, becomes channels
        mode = ("L" if image.mode in ("1", "L") else "RGB") + "A" * image.has_transparency_data
        image = image if mode == image.mode else image.convert(mode)
    if image.mode not in _MODES and not image.mode.startswith("I;16"):
        raise OSError(f"cannot write mode {image.mode} as QDW; convert it to {', '.join(_MODES)} or I;16 first")
    data = encode(
        np.asarray(image),
        **{key: options[key] for key in _OPTIONS if options.get(key) is not None},
        exif=exif.removeprefix(PREFIX) if isinstance(exif, bytes) else exif,
        metadata={**({XMP: xmp} if xmp else {}), **(options.get("metadata") or {})},
    )
    file.write(data)
