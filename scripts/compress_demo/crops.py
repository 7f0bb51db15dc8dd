"""Files of equal size from several codecs, and a crop of each."""

import bisect

import numpy as np
from scipy.ndimage import uniform_filter

from scripts.benchmark_compression.peers import compress, decompress, point

CROP, ZOOM = 128, 2


def equal_files(pixels: np.ndarray, bpp: float) -> dict[str, bytes]:
    """AVIF and JPEG get the best quality that fits (or their lowest), and the others the size of AVIF's file."""
    area = pixels[..., 0].size

    def largest_within(codec: str, size: float) -> bytes:
        quality = bisect.bisect(range(1, 101), size, key=lambda q: len(compress(pixels, codec, q)))
        return compress(pixels, codec, max(quality, 1))

    avif = largest_within("AVIF", bpp * area / 8)
    files = {
        codec: compress(pixels, codec, 8 * len(avif) / area) for codec in ("JPEG 2000", "qdwt", "qdwt, perceptual")
    }
    return {"JPEG": largest_within("JPEG", len(avif)), "JPEG 2000": files.pop("JPEG 2000"), "AVIF": avif, **files}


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
