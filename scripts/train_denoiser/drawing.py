"""What the synthetic scenes and noise are made with. Images are (C, H, W)."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F


class Pair(NamedTuple):
    noisy: Tensor
    clean: Tensor
    objects: Tensor | None = None  # an aperture over each faint object whose flux should be kept


class Dice:
    """The random choices that the models are written in."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def uniform(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def log_uniform(self, low: float, high: float) -> float:
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def per_channel(self, low: float, high: float, channels: int = 3) -> Tensor:
        return torch.tensor([self.log_uniform(low, high) for _ in range(channels)]).view(-1, 1, 1)

    def normal(self, *shape: int) -> Tensor:
        return torch.from_numpy(self.rng.standard_normal(shape, dtype=np.float32))


def soften(scene: Tensor, dice: Dice, probability: float) -> Tensor:
    """At full size, real pictures are softer than the shrunken training photos."""
    if not dice.chance(probability):
        return scene
    zoom = dice.log_uniform(1, 3)
    height, width = scene.shape[1:]
    part = scene[None, :, : round(height / zoom), : round(width / zoom)]
    return blur(F.interpolate(part, (height, width), mode="bicubic")[0], dice.uniform(0.2, 1)).clamp(0, 1)


def eight_bits(x: Tensor) -> Tensor:
    return (255 * x).round() / 255


def unit_power(noise: Tensor) -> Tensor:
    return noise / noise.square().mean().sqrt().clamp_min(1e-9)


def blur(x: Tensor, down: float, across: float | None = None) -> Tensor:
    """A Gaussian blur with these standard deviations, as a product with two matrices."""
    return _gaussian(x.shape[1], down) @ x @ _gaussian(x.shape[2], across or down).T


def _gaussian(length: int, width: float) -> Tensor:
    positions = torch.arange(float(length))
    return ((positions[:, None] - positions).square() / (-2 * width**2)).clamp_min(-30).softmax(1)
