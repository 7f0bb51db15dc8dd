"""Loading a folder of test or training images."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

SUFFIXES = (".bmp", ".jpeg", ".jpg", ".png", ".tif", ".tiff", ".webp")


def load_folder(path: str | os.PathLike[str], *, grey: bool = False) -> dict[str, NDArray[np.uint8]]:
    """Every image in or below `path`, keyed by relative path and sorted by it.

    Each is a uint8 array, (H, W) if `grey` and (H, W, 3) otherwise, turned the right way up. Alpha is dropped and
    16-bit values are reduced to 8 bits, since the usual benchmarks are defined on 8-bit grey or RGB.
    """
    folder = Path(path)
    if not folder.is_dir():
        raise ValueError(f"{folder} is not a folder; datasets/README.md says where to get images")
    files = [f for f in sorted(folder.rglob("*")) if f.suffix.lower() in SUFFIXES and not f.name.startswith(".")]
    if not files:
        raise ValueError(f"{folder} holds no images; expected files ending in {', '.join(SUFFIXES)}")
    return {file.relative_to(folder).as_posix(): _load(file, "L" if grey else "RGB") for file in files}


def _load(file: Path, mode: str) -> NDArray[np.uint8]:
    with Image.open(file) as opened:
        image = ImageOps.exif_transpose(opened)
    if image.mode.startswith("I;16"):  # convert() would clip these at 255
        image = Image.fromarray(np.round(np.asarray(image) / 257).astype(np.uint8))
    return np.array(image.convert(mode))
