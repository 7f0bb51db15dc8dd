"""What the denoiser's methods have in common."""

import math

import torch
from torch import Tensor, nn

from qdwt.denoising.estimate.noise_model import NoiseModel
from qdwt.denoising.estimate.outliers import NO_OUTLIERS, Outliers
from qdwt.denoising.estimate.survey import outside_bars, varied_channels
from qdwt.denoising.estimate.tones import Tones, find_tones
from qdwt.denoising.estimate.white import white_sigma
from qdwt.denoising.tiling.levels import ModelledNoise, Noise, WhiteNoise
from qdwt.denoising.tiling.tiles import Findings

Given = Tensor | NoiseModel | None  # of the noise: a sigma from `as_sigma`, a model, or nothing


class Model(nn.Module):
    """Examines whole images, and is then called with each `Tile` of them, to return the noise in it.

    Unless a subclass knows better, all noise that it has to estimate is white, and no pixel is an outlier.
    """

    def examine(self, x: Tensor, given: Given, factor: float, pixels: int) -> Findings:
        """Of grey or RGB images, whose noise is taken to be `factor` times as strong as it is.

        About so many `pixels` of each are read at a time.
        """
        outliers, may_be_noisy = self.outliers(x, given, pixels), self.may_be_noisy(x, isinstance(given, Tensor))
        if isinstance(given, NoiseModel):
            return Findings(ModelledNoise(given, x, factor), None, outliers, may_be_noisy)
        tones = None
        if x.shape[1] == 3:
            tones = find_tones(x, None if given is None else given.mean((2, 3), keepdim=True), outliers)
        if given is None:
            return Findings(self.blind_noise(x, tones, outliers, factor, pixels), tones, outliers, may_be_noisy)
        return Findings(_white_noise(given, given, tones, factor), tones, outliers, may_be_noisy)

    def outliers(self, x: Tensor, given: Given, pixels: int) -> Outliers:
        return NO_OUTLIERS

    def blind_noise(self, x: Tensor, tones: Tones | None, outliers: Outliers, factor: float, pixels: int) -> Noise:
        sigma = white_sigma(x).view(-1, 1, 1, 1)
        of_mean = sigma if tones is None else white_sigma(x.mean(1, keepdim=True)).view(-1, 1, 1, 1)
        return _white_noise(sigma, of_mean, tones, factor)

    def may_be_noisy(self, x: Tensor, has_sigma: bool) -> Tensor | None:
        """False, in a shape that broadcasts to x, for the pixels that are left as they are."""
        if has_sigma:
            return varied_channels(x) if x.shape[1] == 3 else None
        return outside_bars(x) & varied_channels(x)


def _white_noise(sigma: Tensor, of_mean: Tensor, tones: Tones | None, factor: float) -> WhiteNoise:
    if tones is not None:
        sigma = torch.where(tones.toned, math.sqrt(3) * of_mean, sigma)  # the same noise in each channel adds up
    return WhiteNoise(factor * sigma)
