"""Teach the estimator scanning microscopes, and exact levels of white noise. It keeps its other answers.

    python -m scripts.train_denoiser.tune_estimator IMAGES --start run/weights.safetensors -o tuned.safetensors

The U-Nets stay as they are.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt.denoising.colour import opponent_variances
from qdwt.denoising.estimate.blocks import BLOCK
from qdwt.denoising.estimate.summary import Summary
from qdwt.denoising.estimate.survey import survey
from qdwt.denoising.estimator import Estimator, Profile
from qdwt.denoising.learned import LearnedModel
from qdwt.denoising.weights import load_network, save_network
from scripts.common.arguments import new_parser
from scripts.train_denoiser import instruments
from scripts.train_denoiser.__main__ import synthetic
from scripts.train_denoiser.drawing import Dice
from scripts.train_denoiser.samples import Synthetic
from scripts.train_denoiser.scenes import to_grey
from scripts.train_denoiser.targets import true_profile

Group = tuple[Summary, Profile]  # what the estimator reads of some crops, and what it should say

_SIDES = (192, 96, 128)  # of the crops, step by step
_BATCH = 12  # from each group
_RATE, _WARM_UP = 6e-4, 30
_GREY_SHARE = 0.8
_WEIGHTS = (1.7, 2.5, 2.5, 4.0, 2.0)  # of the groups
_MARGINS = (0.01, 0.02, 0.0, 0.045, 0.0)  # added to their log sigmas, since too low costs more than too high


def main(argv: list[str] | None = None) -> None:
    parser = new_parser(__doc__)
    parser.add_argument("images", type=Path, help="a folder of clean images, searched recursively")
    parser.add_argument("--start", type=Path, required=True, help="weights from scripts.train_denoiser")
    parser.add_argument("-o", "--output", type=Path, required=True, help="a file for the new weights")
    parser.add_argument("--crops", type=int, default=400, help="of each size, for each of five kinds of image")
    parser.add_argument("--steps", type=int, default=1200)
    args = parser.parse_args(argv)
    try:
        network, (source, _) = load_network(args.start), synthetic(args.images)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    if type(network) is not LearnedModel or not isinstance(source, Synthetic):
        parser.error(f"{args.start} has version {network.version}; this needs weights of version 3")
    tune(network.estimator, [groups(network.estimator, source, side, args.crops) for side in _SIDES], args.steps)
    save_network(network, args.output)


@torch.no_grad()
def groups(estimator: Estimator, source: Synthetic, side: int, count: int) -> list[Group]:
    """Crops with their true noise, and then grey and colour ones with the estimator's answers."""
    rng = np.random.default_rng(side)

    def scanned() -> Group:
        noisy, clean, _ = instruments.scanned(to_grey(source.scenes.crop(rng, side)), Dice(rng))
        summary = survey(noisy[None])
        true = true_profile((noisy - clean)[None], summary.unit, torch.zeros(1, 0))
        return summary, estimator(summary)._replace(log_sigma=true.log_sigma)

    def exact() -> Group:
        scene = source.scenes.crop(rng, side)
        noisy, variance = _poisson_gaussian(to_grey(scene) if rng.random() < _GREY_SHARE else scene, Dice(rng))
        summary = survey(noisy[None])
        found, channels = estimator(summary), len(noisy)
        sigma = (opponent_variances(F.avg_pool2d(variance[None], BLOCK)) / channels).sqrt()
        found.log_sigma.unflatten(1, (-1, 3))[:, :, :channels] = (sigma / summary.unit).log()[:, None]
        return summary, found

    def kept(channels: int) -> Group:
        summary = survey(source.example(channels, rng, side, without=instruments.photons).noisy[None])
        return summary, estimator(summary)

    few = partial(few_photons, estimator, lambda: to_grey(source.scenes.crop(rng, side)), Dice(rng))
    return [_joined(make, count) for make in (scanned, exact, lambda: kept(1), lambda: kept(3), few)]


def few_photons(estimator: Estimator, scene: Callable[[], Tensor], dice: Dice) -> Group:
    """Bare counts, with the estimator's answers, which keep their total."""
    light = dice.log_uniform(0.5, 10) * scene() ** dice.uniform(1, 2.5)
    summary = survey(torch.from_numpy(dice.rng.poisson(light.numpy())).float()[None])
    return summary, estimator(summary)


def _poisson_gaussian(scene: Tensor, dice: Dice) -> tuple[Tensor, Tensor]:
    """A picture with white noise, and the variance of each pixel."""
    if dice.chance(0.35):
        sigma = dice.log_uniform(5, 70) / 255
        return scene + sigma * dice.normal(*scene.shape), torch.full_like(scene, sigma**2)
    scene = instruments.specimen(scene, dice) if dice.chance(0.35) else scene ** dice.uniform(1, 2)
    peak, read = dice.log_uniform(3, 2000), dice.log_uniform(0.1, 5)
    counts = torch.from_numpy(dice.rng.poisson(peak * scene.numpy())).float()
    return (counts + read * dice.normal(*scene.shape)) / peak, (peak * scene + read**2) / peak**2


def tune(estimator: Estimator, by_side: list[list[Group]], steps: int) -> None:
    optimiser, generator = torch.optim.Adam(estimator.parameters()), torch.Generator().manual_seed(0)
    for step in range(steps):
        for weight, margin, (summaries, profiles) in zip(_WEIGHTS, _MARGINS, by_side[step % len(by_side)], strict=True):
            chosen = torch.randint(len(summaries.unit), (_BATCH,), generator=generator)
            found = estimator(Summary(*(part[chosen] for part in summaries)))
            wanted = Profile(*(part[chosen] for part in profiles if part is not None))
            (weight * _distance(found, wanted._replace(log_sigma=wanted.log_sigma + margin))).backward()
        optimiser.param_groups[0]["lr"] = _RATE * min((step + 1) / _WARM_UP, 1 - step / steps)
        optimiser.step()
        optimiser.zero_grad()


def _distance(found: Profile, wanted: Profile) -> Tensor:
    """Brightness counts as much as the two colour differences together, and fine levels more than coarse ones."""
    assert found.kinds is not None
    assert wanted.kinds is not None
    weights = (torch.tensor([3, 2, 1, 0.5, 0.25])[:, None] * torch.tensor([2.0, 1, 1]) / 2).view(-1, 1, 1)
    pairs = (
        (weights * found.log_sigma, weights * wanted.log_sigma),
        (found.exponent, wanted.exponent),
        (found.bias, wanted.bias),
        (found.kinds.sigmoid(), wanted.kinds.sigmoid()),
    )
    return torch.stack([F.smooth_l1_loss(*pair, beta=0.05) for pair in pairs]).sum()


def _joined(make: Callable[[], Group], count: int) -> Group:
    summaries, profiles = zip(*(make() for _ in range(count)), strict=True)
    return Summary(*map(torch.cat, zip(*summaries, strict=True))), Profile(*map(torch.cat, zip(*profiles, strict=True)))


if __name__ == "__main__":
    torch.set_flush_denormal(True)
    main()
