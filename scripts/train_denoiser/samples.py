"""Drawing noisy and clean crops for training."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from qdwt.denoising.estimate.outliers import find_outliers
from qdwt.denoising.estimator import KINDS
from scripts.train_denoiser import instruments, noise_models
from scripts.train_denoiser.drawing import Dice, Pair
from scripts.train_denoiser.scenes import CROP, Scenes, to_grey

Model = Callable[[Tensor, Dice], Pair]

# How often each model is drawn, for grey and for colour.
_MIXTURE: dict[Model, tuple[float, float]] = {
    noise_models.untouched: (0.09, 0.09),
    noise_models.white: (0.10, 0.04),
    noise_models.grain: (0.08, 0.07),
    noise_models.compressed: (0.04, 0.07),
    noise_models.raw_camera: (0.04, 0.31),
    noise_models.finished_camera: (0.06, 0.26),
    instruments.photons: (0.32, 0.03),
    instruments.field: (0.21, 0.05),
    instruments.spots: (0.01, 0.07),
    instruments.speckle: (0.05, 0.01),
}
_NEED_COLOUR = (noise_models.raw_camera, noise_models.finished_camera)
_KIND_OF: dict[Model, str] = {
    noise_models.compressed: "compressed",
    instruments.speckle: "speckled",
    instruments.field: "sparse",
}
_SPOTTED = {1: 0.02, 3: 0.15}  # the share of clean crops that have spots, by channels
_FIELDS = 0.03  # and of those that are fields
_BRIGHTEST = 100.0  # in such a field, since nothing compresses it


class Example(NamedTuple):
    """A crop (C, H, W) as the networks get it, with its peaks compressed; or a batch of them."""

    noisy: Tensor
    clean: Tensor
    noise: Tensor  # their difference, but carried on under flat areas
    objects: Tensor
    kinds: Tensor  # (K,): 1 for the one of `KINDS` that it is, if any, and NaN if that is not known


def stack(examples: Sequence[Example], device: torch.device | str = "cpu") -> Example:
    return Example(*(torch.stack(parts).to(device) for parts in zip(*examples, strict=True)))


class Synthetic:
    """Crops of scenes, with synthetic noise of any kind."""

    channels = (1, 3)

    def __init__(self, scenes: Scenes) -> None:
        self.scenes = scenes

    def clean(self, channels: int, rng: np.random.Generator) -> Tensor:
        scene, dice = self.scenes.crop(rng), Dice(rng)
        scene = scene if channels == 3 else to_grey(scene)
        if dice.chance(_FIELDS):
            return instruments.field(scene, dice).clean.clamp_max(_BRIGHTEST)
        return instruments.spots(scene, dice).clean if dice.chance(_SPOTTED[channels]) else scene

    def example(
        self, channels: int, rng: np.random.Generator, side: int = CROP, without: Model | None = None
    ) -> Example:
        shares = np.array([both[channels == 3] * (model is not without) for model, both in _MIXTURE.items()])
        model, dice = list(_MIXTURE)[rng.choice(len(shares), p=shares / shares.sum())], Dice(rng)
        scene = self.scenes.crop(rng, side, tries=4 if model is noise_models.untouched else 2)
        if channels == 3:
            pair = _with_flat_channel(model(scene, dice), dice)
        elif model in _NEED_COLOUR:
            pair = Pair(*map(to_grey, model(scene, dice)[:2]))
        else:
            pair = model(to_grey(scene), dice)
        return _example(pair, torch.tensor([float(kind == _KIND_OF.get(model)) for kind in KINDS]), dice)


class Recorded:
    """Crops of a user's own pairs of whole pictures (1 or 3, H, W)."""

    def __init__(self, pairs: list[Pair]) -> None:
        self.pairs = pairs
        self.channels = tuple(sorted({len(pair.clean) for pair in pairs}))

    def clean(self, channels: int, rng: np.random.Generator) -> Tensor:
        return self._crop(channels, rng).clean

    def example(self, channels: int, rng: np.random.Generator) -> Example:
        return _example(self._crop(channels, rng), torch.full((len(KINDS),), torch.nan), Dice(rng))

    def _crop(self, channels: int, rng: np.random.Generator) -> Pair:
        pairs = [pair for pair in self.pairs if len(pair.clean) == channels]
        pair = pairs[rng.integers(len(pairs))]
        top, left = rng.integers(np.array(pair.clean.shape[1:]) - CROP + 1)
        flipped = [dim for dim in (1, 2) if rng.random() < 0.5]
        return Pair(*(image[:, top : top + CROP, left : left + CROP].flip(flipped) for image in pair[:2]))


Source = Synthetic | Recorded


def random_sigma(rng: np.random.Generator) -> float:
    """Mostly the usual levels, and now and then a faint one, so that the network learns to leave clean images alone."""
    return float(2 ** rng.uniform(-3, 3) if rng.random() < 0.06 else rng.triangular(1, 20, 70)) / 255


def _example(pair: Pair, kinds: Tensor, dice: Dice) -> Example:
    whole = slice(0, pair.noisy.shape[1])
    outliers = find_outliers(pair.noisy[None])
    noisy, clean = (outliers.compress(image[None], whole, whole)[0].clone() for image in pair[:2])
    noise, objects = noisy - clean, torch.zeros_like(noisy) if pair.objects is None else pair.objects
    if dice.chance(0.15):
        area, value = _flat_area(noisy.shape[1], dice)
        noisy[area] = clean[area] = value
    return Example(noisy, clean, noise, objects, kinds)


def _flat_area(side: int, dice: Dice) -> tuple[tuple[slice, ...], float]:
    """Where a bar, a mask or one wild pixel lies, and its value."""
    rng = dice.rng
    if dice.chance(0.35):
        top, left = rng.integers(side, size=2)
        return np.s_[:, top : top + 1, left : left + 1], dice.log_uniform(0.02, 5) * (-1 if dice.chance(0.7) else 8)
    top, left = rng.integers(side * 3 // 4, size=2) * (rng.random(2) < 0.5)
    height, width = rng.permutation([int(rng.integers(4, side // 2)), side if dice.chance(0.6) else side // 3])
    value = float(rng.choice((0, 1, dice.uniform(0, 1), dice.uniform(-3, 3))))
    return np.s_[:, top : top + height, left : left + width], value


def _with_flat_channel(pair: Pair, dice: Dice) -> Pair:
    """Now and then one colour is constant, as in a picture of two stains."""
    if not dice.chance(0.05):
        return pair
    is_flat = torch.arange(3).view(3, 1, 1) == int(dice.rng.integers(3))
    value = dice.uniform(0, 1) * dice.chance(0.5)
    return pair._replace(noisy=pair.noisy.masked_fill(is_flat, value), clean=pair.clean.masked_fill(is_flat, value))
