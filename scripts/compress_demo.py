"""Draw a crop of each image beside JPEG, JPEG 2000 and .qdw files of equal size.

    python -m scripts.compress_demo [IMAGE ...] [--bpp 0.3] [-o compression.png]

Without images, it uses two of scikit-image's. JPEG gets the best quality that fits (or its lowest), and the other two
get the size of that file.
"""

import argparse
import bisect
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps
from scipy.ndimage import uniform_filter
from skimage import data as samples

from qdwt.plot import sheet
from scripts.benchmark_compression import compress, decompress, point

CROP, ZOOM = 112, 2


def equal_files(pixels: np.ndarray, bpp: float) -> dict[str, bytes]:
    area = pixels[..., 0].size
    quality = bisect.bisect(range(1, 101), bpp * area / 8, key=lambda q: len(compress(pixels, "JPEG", q)))
    jpeg = compress(pixels, "JPEG", max(quality, 1))
    return {"JPEG": jpeg} | {codec: compress(pixels, codec, 8 * len(jpeg) / area) for codec in ("JPEG 2000", "qdwt")}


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("images", nargs="*", type=Path)
    parser.add_argument("--bpp", type=float, default=0.3, help="bits a pixel")
    parser.add_argument("-o", "--output", type=Path, default=Path("compression.png"))
    args = parser.parse_args()
    images = [np.asarray(ImageOps.exif_transpose(Image.open(path)).convert("RGB")) for path in args.images]
    images = images or [samples.astronaut(), samples.coffee()]
    Image.fromarray(sheet([panels(pixels, args.bpp) for pixels in images])).save(args.output)
    print(f"wrote {args.output}")


if __name__ == "__main__":
    main()
