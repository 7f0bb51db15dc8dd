"""Compare .qdw with Pillow's JPEG, JPEG 2000, WebP and AVIF, from real file sizes.

    python -m scripts.benchmark_compression curves PHOTOS [--crop 481x321] [--rates 0.25 0.5 1] [-o curves.png]
    python -m scripts.benchmark_compression perceptual PHOTOS
    python -m scripts.benchmark_compression speed PHOTOS
    python -m scripts.benchmark_compression large PHOTOS
    python -m scripts.benchmark_compression parts PHOTOS

curves: PSNR at equal rates, and BD-rates. perceptual: SSIMULACRA2 of both tunes beside AVIF's. speed: times beside
JPEG 2000's and AVIF's. large: time and memory for mosaics of up to 24 megapixels. parts: what the transform, the
context model and the clean-up each contribute.

AVIF is tuned for PSNR, at speeds 6 and 3, except in `perceptual`. At speed 3 it takes seconds for each photo and rate.
"""

from pathlib import Path

import numpy as np

from datasets.folders import load_folder
from scripts.benchmark_compression.costs import large, speed
from scripts.benchmark_compression.curves import curves, perceptual
from scripts.benchmark_compression.parts import parts
from scripts.benchmark_compression.peers import RATES, TARGETS
from scripts.common.arguments import new_parser


def centre_crop(pixels: np.ndarray, width: int, height: int) -> np.ndarray:
    """Turned to match an upright photo."""
    if pixels.shape[0] > pixels.shape[1]:
        width, height = height, width
    top, left = max(pixels.shape[0] - height, 0) // 2, max(pixels.shape[1] - width, 0) // 2
    return pixels[top : top + height, left : left + width]


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("measurement", choices=["curves", "perceptual", "speed", "large", "parts"])
    parser.add_argument("photos", type=Path, help="a folder of colour photos")
    parser.add_argument("--crop", metavar="WxH", type=lambda text: tuple(map(int, text.split("x"))), help="the middle")
    parser.add_argument("--every", metavar="N", type=int, default=1, help="use only every N-th photo")
    parser.add_argument("--rates", metavar="BPP", type=float, nargs="+", default=TARGETS, help="for the curves")
    parser.add_argument("-o", "--output", type=Path, help="where to draw the curves")
    args = parser.parse_args()
    rates = sorted({*args.rates, *RATES})  # the table needs the latter
    if rates[0] <= 0:
        parser.error(f"--rates must be positive, got {rates[0]:g}")
    images = list(load_folder(args.photos).values())[:: args.every]
    if args.crop:
        images = [centre_crop(pixels, *args.crop) for pixels in images]
    if args.measurement == "curves":
        curves(images, rates, args.output)
    else:
        {"perceptual": perceptual, "speed": speed, "large": large, "parts": parts}[args.measurement](images)


if __name__ == "__main__":
    main()
