"""Files of equal size from several codecs, and a crop of each."""

import bisect

import numpy as np
from scipy.ndimage import uniform_filter

from scripts.benchmark_compression.peers import AVIF, PERCEPTUAL_AVIF, SLOW_AVIF, compress, decompress, point

CROP, ZOOM = 128, 2


def equal_files(pixels: np.ndarray, bpp: float) -> dict[str, bytes]:
    """AVIF and JPEG get the best quality that fits (or their lowest), and each tune of qdwt the size of its AVIF."""
    area = pixels[..., 0].size

    def best_quality(codec: str) -> int:
        return max(bisect.bisect(range(1, 101), bpp * area / 8, key=lambda q: len(compress(pixels, codec, q))), 1)

    files = {"JPEG": compress(pixels, "JPEG", best_quality("JPEG"))}
    pairs = (
        (SLOW_AVIF, best_quality(AVIF), "qdwt"),
        (PERCEPTUAL_AVIF, best_quality(PERCEPTUAL_AVIF), "qdwt, perceptual"),
    )
    for peer, quality, ours in pairs:
        files[peer] = compress(pixels, peer, quality)
        files[ours] = compress(pixels, ours, 8 * len(files[peer]) / area)
    return files


def busiest(pixels: np.ndarray) -> tuple[slice, slice]:
    """The crop with the most detail, found in the original so that it favours no codec."""
    detail = uniform_filter(np.hypot(*np.gradient(pixels.mean(2))), CROP, mode="constant")
    y, x = np.unravel_index(detail.argmax(), detail.shape)
    top, left = (max(min(int(c) - CROP // 2, n - CROP), 0) for c, n in zip((y, x), detail.shape, strict=True))
    return slice(top, top + CROP), slice(left, left + CROP)


def panels(pixels: np.ndarray, bpp: float) -> list[tuple[str, np.ndarray]]:
    pictures = [("original", pixels)]
    for codec, data in equal_files(pixels, bpp).items():
        pictures.append((f"{codec}: {len(data)} B, {point(pixels, data)[1]:.1f} dB", decompress(data)))
        print(pictures[-1][0])
    crop = busiest(pixels)
    return [(caption, picture[crop].repeat(ZOOM, 0).repeat(ZOOM, 1)) for caption, picture in pictures]
