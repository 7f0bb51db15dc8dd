"""From pixels to a file."""

import math
from functools import cache
from numbers import Real

import numpy as np

from qdwt.codec.alpha import pack_alpha
from qdwt.codec.cleanup import best_strength, corrected, estimate_error
from qdwt.codec.colour import ColourSpace
from qdwt.codec.container import MAX_METADATA, MAX_SIDE, Bytes, Contents, Header, pack
from qdwt.codec.decoder import reconstruct
from qdwt.codec.entropy import write_pyramid
from qdwt.codec.margin import with_margin
from qdwt.codec.pyramid import analyse
from qdwt.codec.quantiser import MAX_INDEX, quantise, step_index, step_size
from qdwt.codec.rate import search

DEFAULT_QUALITY = 75

_QUALITIES, _STEPS = (0, 25, 50, 75, 90, 100), (256, 48, 20, 9, 4, 1)
_SPARE = 0.005  # dB, for a machine that rounds a few pixels the other way


def encode(
    pixels: np.ndarray,
    *,
    quality: float | None = None,
    bpp: float | None = None,
    psnr: float | None = None,
    icc_profile: Bytes | None = None,
    exif: Bytes | None = None,
) -> bytes:
    """Compress an image to the bytes of a .qdw file.

    `pixels` is uint8 or uint16, (H, W) or (H, W, C): grey, grey and alpha, RGB or RGBA. Alpha, `icc_profile` and
    `exif` are kept exactly. Give at most one target:

    - `quality`, from 0 to 100 (default 75), sets the quantiser's step. It is the fastest, and 100 is not lossless.
    - `bpp` is the most that the whole file may take, in bits a pixel.
    - `psnr` is the least that the decoded colour channels must reach, in dB of the dtype's full range.

    A target that cannot be met raises a ValueError that says what can.

    >>> pixels = np.add.outer(np.arange(64), np.arange(96)).astype(np.uint8)
    >>> data = encode(pixels, bpp=0.25)
    >>> data[:4], 8 * len(data) / pixels.size <= 0.25
    (b'\\x89QDW', True)
    """
    _check_targets(quality=quality, bpp=bpp, psnr=psnr)
    pixels = _checked_pixels(pixels)
    header = Header(
        shape=pixels.shape,
        bit_depth=8 * pixels.itemsize,
        icc_profile=_checked_metadata("icc_profile", icc_profile),
        exif=_checked_metadata("exif", exif),
    )
    encoder = _Encoder(np.atleast_3d(pixels), header)
    if bpp is not None:
        return encoder.at_bpp(float(bpp))
    if psnr is not None:
        return encoder.at_psnr(float(psnr))
    return encoder.at_quality(DEFAULT_QUALITY if quality is None else float(quality))


class _Encoder:
    def __init__(self, pixels: np.ndarray, header: Header) -> None:
        self.header, self.size = header, (header.height, header.width)
        self.pixels = pixels[..., : 1 if header.channels < 3 else 3]
        self.alpha = pack_alpha(pixels[..., -1]) if header.channels in (2, 4) else b""
        self.space = ColourSpace.fit(self.pixels)
        self.pyramid = analyse(with_margin(self.space.from_pixels(self.pixels)))
        self.peak = np.iinfo(pixels.dtype).max
        self.ends = step_index(255 / self.peak / 4), MAX_INDEX  # a quarter of a level loses nothing

    def at_quality(self, quality: float) -> bytes:
        index = round(np.interp(quality, _QUALITIES, [step_index(step) for step in _STEPS]))
        return self._file(index, self._restore(index)[0], self._stream(index))

    def at_bpp(self, bpp: float) -> bytes:
        area = math.prod(self.size)
        overhead = len(self._file(0, 0, b"")) - 1
        stream = cache(self._stream)

        def room(index: int) -> float:
            size = overhead + len(stream(index)) + -(-len(stream(index)).bit_length() // 7)
            return math.log(bpp / (8 * size / area))

        index = search(room, step_index(16), self.ends, slope=0.8 / 2048, tolerance=0.004)
        if index is None:
            smallest = len(self._file(MAX_INDEX, 0, stream(MAX_INDEX)))
            raise ValueError(
                f"bpp={bpp:g} cannot be met: the smallest file of this image, with its header, alpha and metadata, "
                f"has {smallest} bytes; use bpp={math.ceil(8e6 * smallest / area) / 1e6} or more"
            )
        return self._file(index, self._restore(index)[0], stream(index))

    def at_psnr(self, psnr: float) -> bytes:
        restore = cache(self._restore)
        start = step_index(1000) - round(min(psnr, 200) * 2048 / 6)
        index = search(
            lambda index: restore(index)[1] - psnr - _SPARE, start, self.ends, slope=-4 / 2048, tolerance=0.05
        )
        if index is None:
            best = math.floor(100 * (restore(self.ends[0])[1] - _SPARE)) / 100
            raise ValueError(f"psnr={psnr:g} cannot be met for this image; use psnr={best} or less")
        return self._file(index, restore(index)[0], self._stream(index))

    def _stream(self, index: int) -> bytes:
        return write_pyramid(quantise(self.pyramid, step_size(index)), self.size)

    def _restore(self, index: int) -> tuple[int, float]:
        """Do what the decoder will. Returns the best strength for its clean-up, and the PSNR with that."""
        step = step_size(index)
        colours = reconstruct(quantise(self.pyramid, step), self.size)
        error = estimate_error(colours)
        truth = self.space.from_pixels(self.pixels)
        truth /= step
        truth -= colours
        strength = best_strength(error, truth)
        del truth
        colours = corrected(colours, error, strength)
        colours *= step
        difference = np.subtract(self.space.to_pixels(colours, self.pixels.dtype), self.pixels, dtype=np.float32)
        mean_square = np.square(difference, out=difference).mean(dtype=float)
        return strength, 10 * math.log10(self.peak**2 / mean_square) if mean_square else math.inf

    def _file(self, index: int, strength: int, stream: bytes) -> bytes:
        return pack(Contents(self.header, index, strength, self.space, self.alpha, stream))


def _check_targets(**targets: float | None) -> None:
    given = {name: value for name, value in targets.items() if value is not None}
    if len(given) > 1:
        raise ValueError(f"give only one of quality, bpp and psnr; got {' and '.join(given)}")
    for name, value in given.items():
        if isinstance(value, bool) or not isinstance(value, Real):
            raise TypeError(f"{name} must be a number, got {value!r}")
        if name == "quality" and not 0 <= value <= 100:
            raise ValueError(f"quality must be from 0 to 100, got {value}")
        if name != "quality" and not 0 < value < math.inf:
            raise ValueError(f"{name} must be positive and finite, got {value}")


def _checked_pixels(pixels: np.ndarray) -> np.ndarray:
    if not isinstance(pixels, np.ndarray):
        raise TypeError(f"pixels must be a NumPy array, got {type(pixels).__name__}; try np.asarray(pixels)")
    if pixels.dtype.kind != "u" or pixels.itemsize > 2:
        raise TypeError(f"pixels must be uint8 or uint16, got {pixels.dtype}; scale and round them first")
    if pixels.ndim not in (2, 3) or (pixels.ndim == 3 and not 1 <= pixels.shape[2] <= 4):
        raise ValueError(f"pixels must be (H, W) or (H, W, C) with 1 to 4 channels last, got shape {pixels.shape}")
    if not all(0 < side <= MAX_SIDE for side in pixels.shape[:2]):
        raise ValueError(f"height and width must be from 1 to {MAX_SIDE}, got shape {pixels.shape}")
    return np.asarray(pixels, pixels.dtype.newbyteorder("="))


def _checked_metadata(name: str, data: Bytes | None) -> bytes | None:
    if data is None:
        return None
    if not isinstance(data, Bytes):
        raise TypeError(f"{name} must be bytes or None, got {type(data).__name__}")
    if len(data := bytes(data)) > MAX_METADATA:
        raise ValueError(f"{name} has {len(data)} bytes; a .qdw file holds at most {MAX_METADATA}")
    return data
