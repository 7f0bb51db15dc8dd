"""qdwt and Pillow's codecs behind one interface."""

import io
from collections.abc import Callable

import numpy as np
from PIL import Image

from qdwt.codec import register_pillow
from scripts.common.quality import psnr

RATES = 0.25, 0.5, 1.0
TARGETS = 0.125, *RATES, 2.0

# Each codec's options for Pillow's `save` at a setting, and the settings of its curve.
CODECS: dict[str, tuple[Callable[[float], dict], tuple[float, ...]]] = {
    "JPEG": (lambda q: {"format": "JPEG", "quality": q, "optimize": True}, (2, 5, 10, 18, 30, 50, 70, 85, 93)),
    "JPEG 2000": (
        lambda bpp: {"format": "JPEG2000", "irreversible": True, "mct": 1, "quality_layers": [24 / bpp]},
        TARGETS,
    ),
    "WebP": (lambda q: {"format": "WEBP", "quality": q, "method": 6}, (0, 5, 20, 45, 70, 85, 93)),
    "AVIF": (lambda q: {"format": "AVIF", "quality": q, "subsampling": "4:4:4", "speed": 6}, (5, 22, 38, 54, 70, 86)),
    "qdwt": (lambda bpp: {"format": "QDW", "bpp": bpp}, TARGETS),
    "qdwt, perceptual": (lambda bpp: {"format": "QDW", "bpp": bpp, "tune": "perceptual"}, TARGETS),
}

Curve = list[tuple[float, float]]  # bits a pixel, and a score

register_pillow()


def compress(pixels: np.ndarray, codec: str, setting: float) -> bytes:
    Image.fromarray(pixels).save(file := io.BytesIO(), **CODECS[codec][0](setting))
    return file.getvalue()


def decompress(data: bytes) -> np.ndarray:
    return np.asarray(Image.open(io.BytesIO(data)))


def point(pixels: np.ndarray, data: bytes) -> tuple[float, float]:
    return 8 * len(data) / pixels[..., 0].size, psnr(decompress(data) / 255, pixels / 255)


def curve(pixels: np.ndarray, codec: str) -> Curve:
    return [point(pixels, compress(pixels, codec, setting)) for setting in CODECS[codec][1]]
