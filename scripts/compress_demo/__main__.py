"""Draw a crop of each image beside JPEG, AVIF and .qdw files of about equal size, tuned for PSNR and for the eye.

    python -m scripts.compress_demo [IMAGE ...] [--bpp 0.3] [-o compression.png]

Without images, it uses two of scikit-image's.
"""

from pathlib import Path

import numpy as np
from PIL import Image, ImageOps
from skimage import data as samples

from qdwt.plot.sheets import sheet
from scripts.common.arguments import new_parser
from scripts.compress_demo.crops import panels


def main() -> None:
    parser = new_parser(__doc__)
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
