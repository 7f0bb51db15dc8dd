"""How many bits does a photo need?

Image compression at equal file size: a greyscale photo is saved as JPEG at four qualities, and then as .qdw in no more
bytes than each JPEG. The table gives the PSNR of both, and the picture shows the same crop of each.
"""

import io

import common
import numpy as np
import torch
from PIL import Image

import qdwt

JPEG_QUALITIES = (5, 10, 25, 60)
DETAIL = slice(40, 200), slice(145, 305)


def as_jpeg(pixels: np.ndarray, quality: int) -> bytes:
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "JPEG", quality=quality, optimize=True)
    return file.getvalue()


def main() -> None:
    options = common.arguments(__doc__)
    photo = common.photo("astronaut")[0, 0]
    pixels = (255 * photo).round().byte().numpy()
    rows, jpeg_panels, qdw_panels = [], {}, {}
    for quality in JPEG_QUALITIES:
        jpeg = as_jpeg(pixels, quality)
        bpp = 8 * len(jpeg) / pixels.size
        qdw = qdwt.encode(pixels, bpp=bpp)
        from_jpeg = torch.from_numpy(np.array(Image.open(io.BytesIO(jpeg)))) / 255
        from_qdw = torch.from_numpy(qdwt.decode(qdw)) / 255
        rows.append([f"{bpp:.2f}", *(f"{common.psnr(result, photo):.2f}" for result in (from_jpeg, from_qdw))])
        jpeg_panels[f"JPEG, {len(jpeg)} bytes"] = from_jpeg[DETAIL]
        qdw_panels[f".qdw, {len(qdw)} bytes"] = from_qdw[DETAIL]
    common.print_table(["bits per pixel", "JPEG: PSNR, dB", ".qdw: PSNR, dB"], rows)
    common.save_panels(jpeg_panels | qdw_panels, options.output, columns=len(JPEG_QUALITIES))


if __name__ == "__main__":
    main()
