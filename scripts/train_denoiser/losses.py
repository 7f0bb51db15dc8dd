"""The loss of a batch of crops, with the noise told or found. Both are PSNR, with a cap on what easy crops can earn."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt.denoising.estimate.survey import survey
from qdwt.denoising.estimator import KINDS
from qdwt.denoising.learned import LearnedModel
from qdwt.denoising.tiling.levels import FoundNoise, Noise, WhiteNoise
from qdwt.denoising.tiling.spans import BORDER, Span
from qdwt.denoising.tiling.tiles import Findings, Tile, find_noise
from scripts.train_denoiser.samples import Example, random_sigma, stack
from scripts.train_denoiser.scenes import CROP
from scripts.train_denoiser.targets import profile_loss, true_profile

_EDGE_CHANCE = 0.25  # that a side of the crops is treated as the edge of a picture
_EASY_SHARE = 0.02  # an error below this share of the noise's energy earns little more
_INVISIBLE = 0.6 / 255  # and neither does one below this
_FLUX_WEIGHT = 13.0  # least squares alone would dim whatever is faint
_NOISE_WINDOW = 7  # pixels
_QUIETEST, _EVENING = 0.05, 0.7  # a pixel's weight goes with this power of its noise's energy, relative to the median


class Losses:
    def __init__(self, network: LearnedModel, precision: torch.dtype = torch.float32) -> None:
        self.network, self.device = network, network.estimator.read.weight.device
        self.autocast = partial(torch.autocast, self.device.type, precision, enabled=precision != torch.float32)

    def given(self, crops: Sequence[Tensor], rng: np.random.Generator) -> Tensor:
        """With white noise of a known sigma."""
        clean = torch.stack(list(crops)).to(self.device)
        sigma = clean.new_tensor([random_sigma(rng) for _ in crops]).view(-1, 1, 1, 1)
        noise = sigma * torch.from_numpy(rng.standard_normal(clean.shape, dtype=np.float32)).to(self.device)
        errors = self._errors(clean + noise, clean, WhiteNoise(sigma), rng)
        return (errors.square().mean((1, 2, 3)) / sigma.flatten().square() + _EASY_SHARE).log().mean()

    def blind(self, examples: Sequence[Example], rng: np.random.Generator) -> Tensor:
        """With the noise that the estimator finds. It learns from the result, and from the true noise as well."""
        batch = stack(examples, self.device)
        summary = survey(batch.noisy)
        profile = self.network.estimate(summary)
        errors = self._errors(batch.noisy, batch.clean, FoundNoise(profile, summary.black, summary.unit), rng)
        weights = _evenness(batch)
        error = (weights * errors.square()).mean((1, 2, 3)) + _FLUX_WEIGHT * _lost_flux(errors, weights * batch.objects)
        floor = _EASY_SHARE / 2 * (weights * batch.noise.square()).mean((1, 2, 3)) + _INVISIBLE**2
        true = true_profile(batch.noise, summary.unit, batch.kinds)
        return (error + floor).log().mean() + profile_loss(profile, true)

    def estimator_alone(self, examples: Sequence[Example]) -> Tensor:
        """Against the true noise, at a small part of the cost of `blind`."""
        batch = stack(examples, self.device)
        summary = survey(batch.noisy)
        return profile_loss(self.network.estimate(summary), true_profile(batch.noise, summary.unit, batch.kinds))

    def _errors(self, noisy: Tensor, clean: Tensor, noise: Noise, rng: np.random.Generator) -> Tensor:
        """What is left in each pixel, and 0 in those that a mirror image replaced."""
        rows, columns = _random_span(rng), _random_span(rng)
        found = find_noise(self._model, noisy, Findings(noise), rows, columns)
        return F.pad((noisy - clean)[..., rows.written, columns.written] - found, (*columns.added, *rows.added))

    def _model(self, tile: Tile) -> Tensor:
        with self.autocast():
            return self.network.one_pass(tile)


def _evenness(batch: Example) -> Tensor:
    """Weights (B, 1, H, W) under which the noisiest parts of a speckled or sparse crop do not hide the rest."""
    energy = batch.noise.square().mean(1, keepdim=True)
    for _ in range(2):
        energy = F.avg_pool2d(energy, _NOISE_WINDOW, 1, _NOISE_WINDOW // 2, count_include_pad=False)
    relative = energy / energy.flatten(1).median(1).values.view(-1, 1, 1, 1).clamp_min(1e-12)
    is_uneven = batch.kinds[:, [KINDS.index("speckled"), KINDS.index("sparse")]].sum(1).view(-1, 1, 1, 1) > 0
    return torch.where(is_uneven, (_QUIETEST + relative) ** -_EVENING, 1)


def _lost_flux(errors: Tensor, apertures: Tensor) -> Tensor:
    """The part of the mean squared error that all faint objects have in common: the bias of their photometry."""
    energy = apertures.square().sum((1, 2, 3)).clamp_min(1e-3)
    return (errors * apertures).sum((1, 2, 3)).square() / energy / errors[0].numel()


def _random_span(rng: np.random.Generator) -> Span:
    """A whole crop, now and then with one end replaced by a mirror image, as at the edge of a picture."""
    before = BORDER * (rng.random() < _EDGE_CHANCE)
    after = (BORDER + int(rng.integers(4))) * (rng.random() < _EDGE_CHANCE)
    inside = slice(before, CROP - after)
    return Span(read=inside, added=(before, after), written=inside)
