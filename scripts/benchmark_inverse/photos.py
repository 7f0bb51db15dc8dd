"""Grey photos as tensors (H, W) in [0, 1]."""

from pathlib import Path

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from datasets.folders import SUFFIXES


def load_grey(file: Path, reduction: int = 1) -> Tensor:
    with Image.open(file) as image:
        return torch.tensor(np.array(image.convert("L").reduce(reduction))) / 255


def load_some(folder: Path, stride: int, reduction: int = 1) -> list[Tensor]:
    """Every `stride`th photo of a folder."""
    files = sorted(file for file in folder.glob("*") if file.suffix.lower() in SUFFIXES)
    if not files:
        raise ValueError(f"{folder} holds no images; datasets/README.md says where to get some")
    return [load_grey(file, reduction) for file in files[::stride]]


def middles(photos: list[Tensor], side: int) -> Tensor:
    """The square in the middle of each, as (B, 1, side, side)."""
    corners = [((x.shape[0] - side) // 2, (x.shape[1] - side) // 2) for x in photos]
    return torch.stack([x[None, i : i + side, j : j + side] for x, (i, j) in zip(photos, corners, strict=True)])
