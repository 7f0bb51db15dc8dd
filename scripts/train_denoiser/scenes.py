"""Clean crops to train on."""

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import Image
from scipy.ndimage import gaussian_filter
from torch import Tensor

from datasets.synthetic import dead_leaves

Pixels = NDArray[np.uint8]

CROP = 128
_SCALES = (1, 0.7, 0.5, 0.35)  # shrinking a photo packs more detail into a crop
_LEAVES_SIDE, _MOST_LEAVES = 320, 80
_LEAVES_SHARE = 0.15  # of the crops
_LUMA = torch.tensor([0.299, 0.587, 0.114]).view(3, 1, 1)


def shrink(image: Pixels, scale: float) -> Pixels:
    width, height = (max(round(side * scale), 1) for side in image.shape[1::-1])
    return np.array(Image.fromarray(image).resize((width, height), Image.Resampling.LANCZOS))


def to_tensor(pixels: Pixels) -> Tensor:
    """(H, W, C) in 0..255 to (C, H, W) in [0, 1]."""
    return torch.from_numpy(pixels.transpose(2, 0, 1).copy()) / 255


def to_grey(x: Tensor) -> Tensor:
    return (x * _LUMA).sum(0, keepdim=True)


class Scenes:
    """Photos at several scales, and dead leaves for the sharp edges and textures that photos are short of."""

    def __init__(self, photos: list[Pixels]) -> None:
        self.photos = [shrink(p, scale) for p in photos for scale in _SCALES if min(p.shape[:2]) * scale >= CROP]
        blurs = np.linspace(0.2, 0.8, min(len(photos) // 2, _MOST_LEAVES))
        self.leaves = [_leaves(seed, blur) for seed, blur in enumerate(blurs)]

    def crop(self, rng: np.random.Generator, side: int = CROP, tries: int = 2) -> Tensor:
        """The busiest of `tries` random crops (3, side, side), turned and flipped at random."""
        images = self.leaves if rng.random() < _LEAVES_SHARE and self.leaves else self.photos
        crops = [_cut(images[index], side, rng) for index in rng.integers(len(images), size=tries)]
        crop = max(crops, key=_busyness)
        return to_tensor(np.rot90(crop[:: rng.choice((-1, 1))], int(rng.integers(4))))


def _leaves(seed: int, blur: float) -> Pixels:
    leaves = dead_leaves((_LEAVES_SIDE, _LEAVES_SIDE), seed=seed, striped=0.2)
    return (255 * gaussian_filter(leaves, (blur, blur, 0))).round().astype(np.uint8)


def _cut(image: Pixels, side: int, rng: np.random.Generator) -> Pixels:
    if min(image.shape[:2]) < side:
        image = np.pad(image, [*((0, max(side - length, 0)) for length in image.shape[:2]), (0, 0)], "reflect")
    top, left = rng.integers(np.array(image.shape[:2]) - side + 1)
    return image[top : top + side, left : left + side]


def _busyness(crop: Pixels) -> float:
    green = crop[::2, ::2, 1].astype(np.float32)
    return float(np.abs(green[1:, 1:] - green[:-1, :-1]).mean())
