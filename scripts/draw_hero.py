"""Draw the README's picture: python -m scripts.draw_hero docs/images/hero.png"""

import argparse

import numpy as np
import skimage.data
import torch
from PIL import Image

from qdwt.banks import cascade, filter_bank
from qdwt.images import to_float, to_integer
from qdwt.plot import draw_directions, sheet
from qdwt.plot.bands import hues
from qdwt.transform import decompose

MARGIN = 32


def directions(photo: np.ndarray) -> np.ndarray:
    """The two finest levels, with a mirrored margin that keeps the borders from showing as edges."""
    brightness = np.pad(to_float(photo).mean(0), MARGIN, mode="symmetric")
    coeffs = decompose(torch.from_numpy(brightness), levels=2)
    return draw_directions([band.numpy() for band in coeffs.bands], coeffs.size)[MARGIN:-MARGIN, MARGIN:-MARGIN]


def wavelets(side: int) -> np.ndarray:
    """The frame's six wavelets in their hues, in order of angle, three to a column."""
    start = 256 - side // 2
    psi = cascade(filter_bank("frame", (512, 512)), levels=4)[1:, start : start + side, start : start + side]
    tiles = [
        to_integer(hues(6)[j, :, None, None] * (abs(psi[j]) / abs(psi[j]).max()) ** 0.7) for j in (1, 0, 5, 4, 3, 2)
    ]
    return np.hstack([np.vstack(tiles[:3]), np.vstack(tiles[3:])])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output")
    photo = skimage.data.coffee()[:399, 70:490]
    left = sheet([[("a photo", photo), ("its coefficients, with direction as hue", directions(photo))]])
    right = sheet([[("the six wavelets", wavelets(len(photo) // 3))]])
    page = Image.fromarray(np.hstack([left, right[:, 8:]]))
    page.quantize(palette=page.quantize(256, kmeans=3)).save(parser.parse_args().output, optimize=True)


if __name__ == "__main__":
    main()
