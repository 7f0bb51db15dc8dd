"""How many bits does a photo need?

Image compression at equal file size: a greyscale photo is saved as JPEG at three qualities, then as AVIF in about as
many bytes, and as .qdw in no more bytes than the AVIF. AVIF is tuned for PSNR, as .qdw is, and encoded slowly, at
speed 3. The table gives the size and the PSNR of each file, and the picture shows the same crop of each.
"""

import bisect
import io

import common
import numpy as np
import torch
from PIL import Image

import qdwt

JPEG_QUALITIES = (5, 15, 50)
DETAIL = slice(40, 200), slice(145, 305)
QUICK, SLOW = 6, 3  # AVIF's speeds


def saved(image: Image.Image, format: str, **options: object) -> bytes:
    image.save(file := io.BytesIO(), format, **options)
    return file.getvalue()


def as_avif(image: Image.Image, size: int, speed: int) -> bytes:
    """The quality is found at the quick speed, which gives nearly the same size."""

    def encode(quality: int, speed: int = QUICK) -> bytes:
        return saved(image, "AVIF", quality=quality, speed=speed, advanced={"tune": "psnr"})

    return encode(bisect.bisect(range(1, 64), size, key=lambda quality: len(encode(quality))), speed)


def main() -> None:
    options = common.arguments(__doc__)
    qdwt.register_pillow()
    photo = common.photo("astronaut")[0, 0]
    photo = photo[:208, :320] if options.small else photo
    image = Image.fromarray((255 * photo).round().byte().numpy())
    rows, panels = [], {}
    for quality in JPEG_QUALITIES:
        files = {"JPEG": saved(image, "JPEG", quality=quality, optimize=True)}
        files["AVIF"] = as_avif(image, len(files["JPEG"]), QUICK if options.small else SLOW)
        files[".qdw"] = saved(image, "QDW", bpp=8 * len(files["AVIF"]) / photo.numel())
        for name, file in files.items():
            decoded = torch.from_numpy(np.array(Image.open(io.BytesIO(file)).convert("L"))) / 255
            rows.append([name, f"{8 * len(file) / photo.numel():.3f}", f"{common.psnr(decoded, photo):.2f}"])
            panels[f"{name}, {len(file)} bytes"] = decoded[DETAIL]
    common.print_table(["format", "bits per pixel", "PSNR, dB"], rows)
    common.save_panels(panels, options.output, columns=3)


if __name__ == "__main__":
    main()
