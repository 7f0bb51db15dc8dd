"""What the denoiser's methods have in common."""

import math

import torch
from torch import Tensor, nn

from qdwt.denoising.estimate.outliers import NO_OUTLIERS, Outliers
from qdwt.denoising.estimate.survey import outside_bars
from qdwt.denoising.estimate.tones import Tones, find_tones
from qdwt.denoising.estimate.white import white_sigma
from qdwt.denoising.tiling.levels import Noise, WhiteNoise
from qdwt.denoising.tiling.tiles import Findings


class Model(nn.Module):
    """Examines whole images, and is then called with each `Tile` of them, to return the noise in it.

    Unless a subclass knows better, all noise is white and no pixel is an outlier.
    """

    def examine(self, x: Tensor, sigma: Tensor | None, factor: float) -> Findings:
        """Of grey or RGB images, whose noise is taken to be `factor` times as strong as it is."""
        outliers, tones = self.outliers(x, sigma), None
        if x.shape[1] == 3:
            tones = find_tones(x, None if sigma is None else sigma.mean((2, 3), keepdim=True), outliers)
        if sigma is None:
            return Findings(self.blind_noise(x, tones, outliers, factor), tones, outliers)
        return Findings(_white_noise(sigma, sigma, tones, factor), tones, outliers)

    def outliers(self, x: Tensor, sigma: Tensor | None) -> Outliers:
        return NO_OUTLIERS

    def blind_noise(self, x: Tensor, tones: Tones | None, outliers: Outliers, factor: float) -> Noise:
        sigma = white_sigma(x).view(-1, 1, 1, 1)
        of_mean = sigma if tones is None else white_sigma(x.mean(1, keepdim=True)).view(-1, 1, 1, 1)
        return _white_noise(sigma, of_mean, tones, factor)

    def may_be_noisy(self, x: Tensor) -> Tensor:
        """False, in a shape that broadcasts to x, for the pixels that blind denoising leaves as they are."""
        return outside_bars(x)


def _white_noise(sigma: Tensor, of_mean: Tensor, tones: Tones | None, factor: float) -> WhiteNoise:
    if tones is not None:
        sigma = torch.where(tones.toned, math.sqrt(3) * of_mean, sigma)  # the same noise in each channel adds up
    return WhiteNoise(factor * sigma)
