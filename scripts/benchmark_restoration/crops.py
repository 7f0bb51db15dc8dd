"""Crops of training photographs that have something in them."""

import numpy as np
import torch
from PIL import Image, ImageOps
from torch import Tensor

SHORT_SIDE = 384  # photos are scaled down to this, since at full size a small crop has little in it
LEAST_CONTRAST = 20  # grey levels. A flat crop's PSNR is huge, and would swamp the mean


def crops(photos: list[np.ndarray], count: int, side: int, per_photo: int = 1) -> Tensor:
    """Up to `count` seeded crops that are not flat, and at most `per_photo` of each photo."""
    rng, found = np.random.default_rng(0), []
    for index in rng.permutation(len(photos)):
        photo = np.asarray(ImageOps.cover(Image.fromarray(photos[index]), (max(side, SHORT_SIDE),) * 2))
        for _ in range(per_photo):
            top, left = (rng.integers(n - side + 1) for n in photo.shape)
            if (crop := photo[top : top + side, left : left + side]).std() > LEAST_CONTRAST:
                found.append(crop)
    if not found:
        raise ValueError(f"no crop has a standard deviation above {LEAST_CONTRAST} grey levels; give other photos")
    return torch.tensor(np.stack(found[:count])) / 255
