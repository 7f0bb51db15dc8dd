"""qdwt and Pillow's codecs behind one interface."""

import io
from collections.abc import Callable, Sequence

import numpy as np
import torch
from PIL import Image

from qdwt.codec import register_pillow
from scripts.common.quality import psnr

RATES = 0.25, 0.5, 1.0
TARGETS = 0.125, *RATES, 2.0
AVIF, SLOW_AVIF = "AVIF, speed 6", "AVIF, speed 3"  # both tuned for PSNR, which libavif by default is not
PERCEPTUAL_AVIF = "AVIF, perceptual"


def _avif(speed: int, **advanced: str) -> Callable[[float], dict]:
    options = {"format": "AVIF", "subsampling": "4:4:4", "speed": speed, "advanced": advanced}
    return lambda quality: options | {"quality": quality, "max_threads": torch.get_num_threads()}


# Each codec's options for Pillow's `save`, at a quality or a rate.
CODECS: dict[str, Callable[[float], dict]] = {
    "JPEG": lambda quality: {"format": "JPEG", "quality": quality, "optimize": True},
    "JPEG 2000": lambda bpp: {"format": "JPEG2000", "irreversible": True, "mct": 1, "quality_layers": [24 / bpp]},
    "WebP": lambda quality: {"format": "WEBP", "quality": quality, "method": 6},
    AVIF: _avif(6, tune="psnr"),
    SLOW_AVIF: _avif(3, tune="psnr"),
    PERCEPTUAL_AVIF: _avif(6),
    "qdwt": lambda bpp: {"format": "QDW", "bpp": bpp},
    "qdwt, perceptual": lambda bpp: {"format": "QDW", "bpp": bpp, "tune": "perceptual"},
}
# For the codecs that take no rate, qualities that span `TARGETS` on most photos.
QUALITIES = {
    "JPEG": (2, 5, 10, 18, 30, 50, 70, 85, 93),
    "WebP": (0, 5, 20, 45, 70, 85, 93),
    AVIF: (8, 26, 44, 62, 84),
}

Curve = list[tuple[float, float]]  # bits a pixel, and a score

register_pillow()


def compress(pixels: np.ndarray, codec: str, setting: float) -> bytes:
    Image.fromarray(pixels).save(file := io.BytesIO(), **CODECS[codec](setting))
    return file.getvalue()


def decompress(data: bytes) -> np.ndarray:
    return np.asarray(Image.open(io.BytesIO(data)))


def point(pixels: np.ndarray, data: bytes) -> tuple[float, float]:
    return 8 * len(data) / pixels[..., 0].size, psnr(decompress(data) / 255, pixels / 255)


def curve(pixels: np.ndarray, codec: str, settings: Sequence[float] = TARGETS) -> Curve:
    """At `settings`, or at its own `QUALITIES` if it has any."""
    return [point(pixels, compress(pixels, codec, setting)) for setting in QUALITIES.get(codec, settings)]


def avif_qualities(quick: Curve, rates: Sequence[float]) -> list[int]:
    """Those that give about these rates at any speed, judging by a photo's curve for `AVIF`."""
    found = np.interp(np.log(rates), np.log([bpp for bpp, _ in quick]), QUALITIES[AVIF])
    return [round(quality) for quality in found]
