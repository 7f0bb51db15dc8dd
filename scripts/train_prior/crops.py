"""Grey training crops: photos at several scales, and dead leaves."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from datasets.folders import load_folder
from datasets.synthetic import dead_leaves

SHORT_SIDES = 200, 320, 512
LEAVES, SYNTHETIC = 24, 0.1  # the number of dead-leaves images, and their share of the crops
CANDIDATES = 3  # a crop is drawn from so many, in proportion to their detail: most of a photo is smooth


class Crops:
    def __init__(self, folders: Sequence[Path]) -> None:
        photos = [Image.fromarray(photo) for folder in folders for photo in load_folder(folder, grey=True).values()]
        self.photos = [_shrunk(photo, side) for photo in photos for side in SHORT_SIDES]
        leaves = [dead_leaves((192, 192), grey=True, seed=seed, striped=0.2 * (seed % 2)) for seed in range(LEAVES)]
        self.leaves = [torch.tensor(image).float() for image in leaves]

    def draw(self, rng: np.random.Generator, count: int, size: tuple[int, int]) -> Tensor:
        """(count, *size), from 0 to 1."""
        return torch.stack([self._one(rng, size) for _ in range(count)])

    def _one(self, rng: np.random.Generator, size: tuple[int, int]) -> Tensor:
        images = self.leaves if rng.random() < SYNTHETIC else self.photos
        crops = [_cut(rng, images[i], size) for i in rng.integers(len(images), size=CANDIDATES)]
        detail = np.array([float(crop.diff().square().mean()) + 1e-5 for crop in crops]) ** 0.75
        return crops[rng.choice(CANDIDATES, p=detail / detail.sum())]


def _shrunk(photo: Image.Image, side: int) -> Tensor:
    scale = min(1, side / min(photo.size))
    size = round(photo.width * scale), round(photo.height * scale)
    return torch.tensor(np.array(photo.resize(size, Image.Resampling.LANCZOS))) / 255


def _cut(rng: np.random.Generator, image: Tensor, size: tuple[int, int]) -> Tensor:
    image = image.T if rng.random() < 0.5 else image
    row, column = rng.integers(np.subtract(image.shape, size) + 1)
    return image[row : row + size[0], column : column + size[1]].flip([d for d in (0, 1) if rng.random() < 0.5])
