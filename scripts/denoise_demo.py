"""Add noise to a picture and draw what each denoiser makes of it, side by side.

python -m scripts.denoise_demo [IMAGE] -o comparison.png
"""

from pathlib import Path

import numpy as np
from skimage import data

import qdwt
from qdwt.cli.demo import with_camera_noise
from qdwt.images import Picture, read_picture, to_integer, write_picture
from qdwt.plot.sheets import sheet
from scripts.benchmark_denoising.methods import METHODS, as_planes, method_name
from scripts.benchmark_denoising.scores import add_noise
from scripts.common.arguments import new_parser
from scripts.common.quality import psnr

CAMERA_CAPTIONS = {"learned": "taken for white noise", "blind": "qdwt.denoise(x)"}


def main(argv: list[str] | None = None) -> None:
    parser = new_parser(__doc__)
    parser.add_argument("image", nargs="?", type=Path, help="a clean picture (default: scikit-image's astronaut)")
    parser.add_argument("-o", "--output", type=Path, default=Path("comparison.png"))
    parser.add_argument("--sigma", type=float, default=25, help="on the 0..255 scale")
    parser.add_argument("--camera", action="store_true", help="simulate a camera's noise in place of white noise")
    parser.add_argument("--crop", type=int, default=256, help="the side of the central square that is used")
    parser.add_argument("--methods", nargs="+", type=method_name, choices=METHODS, default=["shrinkage", "learned"])
    args = parser.parse_args(argv)

    try:
        pixels = read_picture(args.image).colour if args.image else data.astronaut()[:256, 96:352]
    except (OSError, ValueError) as error:
        parser.error(str(error))
    top, left = (max(side - args.crop, 0) // 2 for side in pixels.shape[:2])
    clean = pixels[top : top + args.crop, left : left + args.crop] / np.iinfo(pixels.dtype).max
    if clean.shape[2] == 4:
        parser.error(f"{args.image} is CMYK; the comparison needs a grey or RGB picture")
    clean, sigma = clean[..., 0] if clean.shape[2] == 1 else clean, args.sigma / 255

    if args.camera:
        noisy = with_camera_noise(as_planes(clean).float()).permute(1, 2, 0).numpy().reshape(clean.shape)
        label, sigma = "simulated camera noise", float(qdwt.estimate_sigma(as_planes(noisy)))
    else:
        label, noisy = "noisy", add_noise(clean, sigma, seed=0)
    images = {"clean": clean}
    for name, result in {label: noisy, **{name: METHODS[name](noisy, sigma) for name in args.methods}}.items():
        caption = f"{CAMERA_CAPTIONS.get(name, name) if args.camera else name}: {psnr(result, clean):.2f} dB"
        images[caption] = result
        print(caption)
    panels = [(caption, to_integer(as_planes(image).numpy())) for caption, image in images.items()]
    write_picture(args.output, Picture(colour=sheet([panels[i : i + 4] for i in range(0, len(panels), 4)])))
    print(f"wrote {args.output}")


if __name__ == "__main__":
    main()
