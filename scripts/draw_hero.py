"""Draw the README's picture: python -m scripts.draw_hero docs/images/hero.png"""

import argparse

import numpy as np
import skimage.data
import torch
from PIL import Image

from qdwt import decompose, plot
from qdwt.banks import cascade, filter_bank
from qdwt.plot.bands import hues
from qdwt.plot.sheets import sheet, to_pixels

BY_ANGLE = [1, 0, 5, 4, 3, 2]
GAMMA = 0.7  # brings out the wavelets' fainter ripples


def directions(photo: np.ndarray) -> np.ndarray:
    """The two finest levels. Symmetric borders do not show as edges."""
    brightness = torch.tensor(photo.mean(-1))
    return np.asarray(plot.directions(decompose(brightness, 2, "complex", mode="symmetric")))


def wavelets(side: int) -> np.ndarray:
    """The real parts of the six wavelets in their hues, three to a column."""
    start = 256 - side // 2
    psi = abs(
        cascade(filter_bank("complex", (512, 512)), levels=4)[1:, start : start + side, start : start + side].real
    )
    tiles = [to_pixels((psi[j, ..., None] / psi[j].max()) ** GAMMA * hues(6)[j]) for j in BY_ANGLE]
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
