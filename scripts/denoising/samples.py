"""Drawing noisy and clean crops for training."""

from collections.abc import Callable

import numpy as np
from torch import Tensor

from scripts.denoising import noise_models as models
from scripts.denoising.noise_models import Dice, Pair
from scripts.denoising.scenes import CROP, Scenes, to_grey

Model = Callable[[Tensor, Dice], Pair]

# How often each model is drawn, for grey and for colour.
_MIXTURE: dict[Model, tuple[float, float]] = {
    models.untouched: (0.10, 0.10),
    models.white: (0.16, 0.06),
    models.grain: (0.16, 0.13),
    models.photons: (0.42, 0.05),
    models.raw_camera: (0.06, 0.35),
    models.finished_camera: (0.10, 0.31),
}
_NEED_COLOUR = (models.raw_camera, models.finished_camera)


class Synthetic:
    """Crops of scenes, with synthetic noise of any kind."""

    channels = (1, 3)

    def __init__(self, scenes: Scenes) -> None:
        self.scenes = scenes

    def clean(self, channels: int, rng: np.random.Generator) -> Tensor:
        scene = self.scenes.crop(rng)
        return scene if channels == 3 else to_grey(scene)

    def pair(self, channels: int, rng: np.random.Generator, side: int = CROP) -> Pair:
        shares = [both[channels == 3] for both in _MIXTURE.values()]
        model = list(_MIXTURE)[rng.choice(len(shares), p=shares)]
        scene = self.scenes.crop(rng, side, tries=4 if model is models.untouched else 2)
        if channels == 3:
            return model(scene, Dice(rng))
        if model in _NEED_COLOUR:
            return Pair(*map(to_grey, model(scene, Dice(rng))))
        return model(to_grey(scene), Dice(rng))


class Recorded:
    """Crops of a user's own pairs of whole pictures (1 or 3, H, W)."""

    def __init__(self, pairs: list[Pair]) -> None:
        self.pairs = pairs
        self.channels = tuple(sorted({len(pair.clean) for pair in pairs}))

    def clean(self, channels: int, rng: np.random.Generator) -> Tensor:
        return self.pair(channels, rng).clean

    def pair(self, channels: int, rng: np.random.Generator) -> Pair:
        pairs = [pair for pair in self.pairs if len(pair.clean) == channels]
        pair = pairs[rng.integers(len(pairs))]
        top, left = rng.integers(np.array(pair.clean.shape[1:]) - CROP + 1)
        flipped = [dim for dim in (1, 2) if rng.random() < 0.5]
        return Pair(*(image[:, top : top + CROP, left : left + CROP].flip(flipped) for image in pair))


Source = Synthetic | Recorded


def random_sigma(rng: np.random.Generator) -> float:
    """Mostly the usual levels, and now and then a faint one, so that the network learns to leave clean images alone."""
    return float(2 ** rng.uniform(-3, 3) if rng.random() < 0.06 else rng.triangular(1, 20, 70)) / 255


def with_flat_area(pair: Pair, rng: np.random.Generator) -> Pair:
    """Now and then, the pair with a bar or a mask of any value, or with one wild pixel."""
    dice, side = Dice(rng), pair.clean.shape[-1]
    if not dice.chance(0.15):
        return pair
    if dice.chance(0.35):
        top, left = rng.integers(side, size=2)
        area, value = np.s_[:, top : top + 1, left : left + 1], -dice.log_uniform(0.02, 5)
    else:
        top, left = rng.integers(side * 3 // 4, size=2) * (rng.random(2) < 0.5)
        height, width = rng.permutation([int(rng.integers(4, side // 2)), side if dice.chance(0.6) else side // 3])
        area = np.s_[:, top : top + height, left : left + width]
        value = float(rng.choice((0, 1, dice.uniform(0, 1), dice.uniform(-3, 3))))
    noisy, clean = pair.noisy.clone(), pair.clean.clone()
    noisy[area] = clean[area] = value
    return Pair(noisy, clean)
