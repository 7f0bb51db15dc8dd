"""The loss of a batch of crops, with the noise told or found. Both are PSNR, with a cap on what easy crops can earn."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from qdwt.denoising.learned import LearnedModel
from qdwt.denoising.levels import FoundNoise, Noise, WhiteNoise
from qdwt.denoising.spans import BORDER, Span
from qdwt.denoising.survey import survey
from qdwt.denoising.tiles import Tile, find_noise
from scripts.denoising.noise_models import Pair
from scripts.denoising.samples import random_sigma, with_flat_area
from scripts.denoising.scenes import CROP
from scripts.denoising.targets import profile_loss, true_profile

_EDGE_CHANCE = 0.25  # that a side of the crops is treated as the edge of a picture
_EASY_SHARE = 0.02  # an error below this share of the noise's energy earns little more
_INVISIBLE = 0.6 / 255  # and neither does one below this


class Losses:
    def __init__(self, network: LearnedModel, precision: torch.dtype = torch.float32) -> None:
        self.network, self.device = network, network.estimator.read.weight.device
        self.autocast = partial(torch.autocast, self.device.type, precision, enabled=precision != torch.float32)

    def told(self, crops: Sequence[Tensor], rng: np.random.Generator) -> Tensor:
        """With white noise of a known sigma."""
        clean = torch.stack(list(crops)).to(self.device)
        sigma = clean.new_tensor([random_sigma(rng) for _ in crops]).view(-1, 1, 1, 1)
        noise = sigma * torch.from_numpy(rng.standard_normal(clean.shape, dtype=np.float32)).to(self.device)
        errors = self._squared_errors(Pair(clean + noise, clean), WhiteNoise(sigma), rng)
        return (errors / sigma.flatten().square() + _EASY_SHARE).log().mean()

    def found(self, pairs: Sequence[Pair], rng: np.random.Generator) -> Tensor:
        """With the noise that the estimator finds. It learns from the result, and from the true noise as well."""
        noise = torch.stack([pair.noisy - pair.clean for pair in pairs]).to(self.device)
        framed = [with_flat_area(pair, rng) for pair in pairs]
        batch = Pair(*(torch.stack(images).to(self.device) for images in zip(*framed, strict=True)))
        summary = survey(batch.noisy, None)
        profile = self.network.estimator(summary)
        errors = self._squared_errors(batch, FoundNoise(profile, summary.black, summary.unit), rng)
        floor = _EASY_SHARE / 2 * noise.square().mean((1, 2, 3)) + _INVISIBLE**2
        return (errors + floor).log().mean() + profile_loss(profile, true_profile(noise, summary.unit))

    def _squared_errors(self, batch: Pair, noise: Noise, rng: np.random.Generator) -> Tensor:
        rows, columns = _random_span(rng), _random_span(rng)
        found = find_noise(self._model, batch.noisy, noise, None, rows, columns)
        return (found - (batch.noisy - batch.clean)[..., rows.written, columns.written]).square().mean((1, 2, 3))

    def _model(self, tile: Tile) -> Tensor:
        with self.autocast():
            return self.network.look(tile)


def _random_span(rng: np.random.Generator) -> Span:
    """A whole crop, now and then with one end replaced by a mirror image, as at the edge of a picture."""
    before = BORDER * (rng.random() < _EDGE_CHANCE)
    after = (BORDER + int(rng.integers(4))) * (rng.random() < _EDGE_CHANCE)
    inside = slice(before, CROP - after)
    return Span(read=inside, added=(before, after), written=inside)
