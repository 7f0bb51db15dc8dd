"""Folders of noisy pictures and their clean counterparts."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from qdwt.images import SUFFIXES, read_picture, to_float
from scripts.train_denoiser.drawing import Pair


def load_pairs(noisy: Path, clean: Path) -> dict[str, Pair]:
    """Each picture in or below `noisy`, (1 or 3, H, W) at its full depth, with the one of the same name in `clean`."""
    files = [file for file in sorted(noisy.rglob("*")) if file.suffix.lower() in SUFFIXES]
    if not files:
        raise ValueError(f"{noisy} holds no images")
    pairs = {}
    for name in (file.relative_to(noisy).as_posix() for file in files):
        if not (clean / name).is_file():
            raise ValueError(f"{noisy / name} has no clean counterpart; expected {clean / name}")
        pair = pairs[name] = Pair(_load(noisy / name), _load(clean / name))
        if pair.noisy.shape != pair.clean.shape:
            raise ValueError(
                f"{name} is {tuple(pair.noisy.shape)} when noisy, and {tuple(pair.clean.shape)} when clean"
            )
    return pairs


def stretched(pair: Pair) -> Pair:
    """The pair in units in which its noisy picture spans 0 to 1."""
    low, high = pair.noisy.aminmax()
    return Pair(*((image - low) / (high - low).clamp_min(1e-30) for image in pair[:2]))


def _load(file: Path) -> Tensor:
    planes = to_float(read_picture(file).colour)
    if len(planes) not in (1, 3) or not np.isfinite(planes).all():
        raise ValueError(f"{file} must be grey or RGB, with no missing pixels")
    return torch.from_numpy(planes).float()
