"""Lossless files. The coding is another library's: whichever of zlib, WebP and JPEG XL gives the fewest bytes."""

import io
import struct
from collections.abc import Callable
from types import ModuleType

import numpy as np
from PIL import Image, WebPImagePlugin, features

from qdwt.codec.container import DecodeError
from qdwt.codec.deflated import pack_rows, unpack_rows
from qdwt.images.optional import find_imagecodecs

_WEBP_SIDE_BITS = 14
_WEBP_START = struct.Struct("<4sI4s4sI")  # "RIFF", the bytes that follow, "WEBP", "VP8L", the bytes of that chunk

# Whether an exact coding can win is judged by a quick one, and then on a sample: a band of rows out of every few.
_BAND, _EVERY, _SMALL_PICTURE = 32, 8, 1 << 16
_QUICK_SLACK, _SAMPLE_SLACK = 4, 1.5  # how many times too large each estimate may be
_QUICK_FLOOR, _SAMPLE_FLOOR = 1 / 32, 256  # and by how much more: a share of the raw size, and bytes


def pack_exactly(pixels: np.ndarray) -> tuple[str, bytes]:
    """(H, W, C) -> the name of the best coding, and its bytes."""
    streams = {name: stream for name, (pack, _) in _CODINGS.items() if (stream := pack(pixels))}
    return min(streams.items(), key=lambda item: len(item[1]))


def unpack_exactly(name: str, stream: bytes, shape: tuple[int, int, int], dtype: np.dtype) -> np.ndarray:
    return _CODINGS[name][1](stream, shape, dtype)


def may_fit(pixels: np.ndarray, size: float) -> bool:
    """Whether `pack_exactly` has a chance to take at most `size` bytes. For a photo this says no at once."""
    if (quick := len(pack_rows(pixels, level=1))) > _QUICK_SLACK * size + _QUICK_FLOOR * pixels.nbytes:
        return False
    if pixels[..., 0].size <= _SMALL_PICTURE or len(pixels) < _BAND * _EVERY:
        return True
    # The sample may be busier or calmer than the whole. The quick coding tells by how much.
    sample = pixels[np.arange(len(pixels)) // _BAND % _EVERY == _EVERY // 2]
    share = len(pack_rows(sample, level=1)) / quick
    return len(pack_exactly(sample)[1]) <= _SAMPLE_SLACK * share * size + _SAMPLE_FLOOR


def _unpack_deflate(stream: bytes, shape: tuple[int, int, int], dtype: np.dtype) -> np.ndarray:
    return unpack_rows(stream, shape, dtype, "picture")


def _pack_webp(pixels: np.ndarray) -> bytes | None:
    if pixels.itemsize > 1 or max(pixels.shape[:2]) >> _WEBP_SIDE_BITS or not features.check_module("webp"):
        return None
    image = Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)
    image.convert("RGB" if pixels.shape[2] % 2 else "RGBA").save(
        file := io.BytesIO(), "WEBP", lossless=True, exact=True
    )
    *_, chunk, length = _WEBP_START.unpack_from(data := file.getvalue())
    return data[_WEBP_START.size :][:length] if chunk == b"VP8L" else None


def _unpack_webp(stream: bytes, shape: tuple[int, int, int], dtype: np.dtype) -> np.ndarray:
    if not features.check_module("webp"):
        raise ModuleNotFoundError("this .qdw file needs a Pillow with WebP; run: pip install --force-reinstall pillow")
    sides = divmod(int.from_bytes(stream[1:5], "little") % (1 << 2 * _WEBP_SIDE_BITS), 1 << _WEBP_SIDE_BITS)
    if dtype.itemsize > 1 or (sides[0] + 1, sides[1] + 1) != shape[:2]:  # before libwebp allocates for them
        raise DecodeError("the picture is damaged: its WebP data has another size or depth than the header")
    chunk = stream + bytes(len(stream) % 2)
    start = _WEBP_START.pack(b"RIFF", _WEBP_START.size - 8 + len(chunk), b"WEBP", b"VP8L", len(stream))
    try:
        rgba = np.asarray(WebPImagePlugin.WebPImageFile(io.BytesIO(start + chunk)).convert("RGBA"))
    except (OSError, EOFError, SyntaxError) as error:
        raise DecodeError(f"the picture is damaged: {error}") from error
    return rgba.take(([1], [1, 3], [0, 1, 2], [0, 1, 2, 3])[shape[2] - 1], 2)


def _pack_jpeg_xl(pixels: np.ndarray) -> bytes | None:
    if not (library := _jpeg_xl_library()):
        return None
    samples = np.ascontiguousarray(pixels[None])  # with fewer axes, the library guesses which is which
    photometric = "gray" if pixels.shape[2] < 3 else "rgb"
    return bytes(library.jpegxl_encode(samples, lossless=True, effort=7, photometric=photometric, planar=False))


def _unpack_jpeg_xl(stream: bytes, shape: tuple[int, int, int], dtype: np.dtype) -> np.ndarray:
    if not (library := _jpeg_xl_library()):
        message = "this .qdw file is coded with JPEG XL, which needs imagecodecs; run: pip install imagecodecs"
        raise ModuleNotFoundError(message, name="imagecodecs")
    pixels = np.empty(shape, dtype)
    try:  # with `out`, data of another size or depth is refused before it is decoded
        library.jpegxl_decode(stream, index=0, keeporientation=True, out=pixels[..., 0] if shape[2] == 1 else pixels)
    except (RuntimeError, ValueError, IndexError) as error:
        raise DecodeError(f"the picture is damaged: {error}") from error
    return pixels


def _jpeg_xl_library() -> ModuleType | None:
    library = find_imagecodecs()
    return library if library and library.JPEGXL.available else None


# A packer gives None for a picture that it cannot hold, or if its library is missing.
_CODINGS: dict[str, tuple[Callable[[np.ndarray], bytes | None], Callable[..., np.ndarray]]] = {
    "deflate": (pack_rows, _unpack_deflate),
    "webp": (_pack_webp, _unpack_webp),
    "jpeg-xl": (_pack_jpeg_xl, _unpack_jpeg_xl),
}
