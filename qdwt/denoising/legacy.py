"""The networks of earlier releases, so that their weights, states and pickles keep working.

Version 2 gives the results that it gave. Version 1 runs on today's tiles, so its results differ from that release's at
the borders, and on missing pixels, frames and toned images.
"""

from collections.abc import Sequence
from itertools import takewhile

import torch
from torch import Tensor

from qdwt._torch.tracing import can_be_read
from qdwt.denoising.estimate.summary import FEATURES, Summary
from qdwt.denoising.estimate.survey import outside_bars
from qdwt.denoising.estimator import Profile
from qdwt.denoising.frame import DIRECTIONS, FRAME
from qdwt.denoising.learned import LearnedModel
from qdwt.denoising.model import Model
from qdwt.denoising.tiling.levels import Levels
from qdwt.denoising.tiling.tiles import Tile
from qdwt.denoising.unet import FrameUNet, StageShape, describe, noise_in
from qdwt.transform import QDWT

_BLOCKS = ((1, 1), (1, 2), (1, 1), (0, 1), (0, 1))  # at each level of version 1, on the way down and on the way up


def _outside_bars(self: Model, x: Tensor, has_sigma: bool) -> Tensor | None:
    """`may_be_noisy` of these networks, which treat a flat channel as any other."""
    return None if has_sigma else outside_bars(x)


class Version2Network(LearnedModel):
    """That of qdwt 0.2, which knows photographs and photon counts, but no kinds of image and no outliers.

    Its estimator takes counts of 0 for clipping, and was trained without the guard against that in `Summary.clipped`.
    """

    version = 2
    features = sum(FEATURES[name] for name in takewhile(lambda name: name != "balance", FEATURES))
    kinds = 0
    outliers, may_be_noisy = Model.outliers, _outside_bars

    def estimate(self, summary: Summary) -> Profile:
        return self.estimator(summary._replace(features=summary.features[:, : self.features]))

    def forward(self, tile: Tile) -> Tensor:
        """Only colour with a given sigma gets a second pass."""
        tile = tile.with_sigmas_raised_at_borders()
        noise = self.one_pass(tile)
        if tile.toned is None or tile.levels.traits is not None:
            return noise
        levels = Levels([sigma.flip(2, 3) for sigma in tile.levels.sigmas])
        upside_down = self.one_pass(Tile(tile.x.flip(2, 3), levels, tile.outside.flip(2, 3), tile.unit)).flip(2, 3)
        return torch.where(tile.toned, noise, (noise + upside_down) / 2)


class Version1Network(Model):
    """That of qdwt 0.1, which knows white noise alone. It has one U-Net for grey and another for colour."""

    version = 1
    may_be_noisy = _outside_bars

    def __init__(self, widths: Sequence[int]) -> None:
        super().__init__()
        self.grey, self.colour = Version1UNet(1, widths), Version1UNet(3, widths)

    def forward(self, tile: Tile) -> Tensor:
        x, sigmas = tile.x, tile.with_sigmas_raised_at_borders().levels.sigmas
        if x.shape[1] == 1:
            return self.grey(x, sigmas)
        upside_down = self.colour(x.flip(2, 3), [sigma.flip(2, 3) for sigma in sigmas]).flip(2, 3)
        noise = (self.colour(x, sigmas) + upside_down) / 2
        if tile.toned is None or (can_be_read(tile.toned) and not tile.toned.any()):
            return noise
        return torch.where(tile.toned, self.grey(x[:, :1], [sigma[:, :1] for sigma in sigmas]), noise)


class Version1UNet(FrameUNet):
    """Predicts the noise in each coefficient, and returns it as an image."""

    def __init__(self, channels: int, widths: Sequence[int]) -> None:
        count = 2 * DIRECTIONS * channels  # two numbers a coefficient go in, and two come out
        super().__init__([StageShape(count, w, *blocks, count) for w, blocks in zip(widths, _BLOCKS, strict=True)])
        self.transform = QDWT(len(widths), FRAME)

    def forward(self, x: Tensor, sigmas: Sequence[Tensor]) -> Tensor:
        coeffs = self.transform(x)
        sigmas = [sigma[:, :, None] for sigma in sigmas]
        bands = [(band / sigma).flatten(1, 2) for band, sigma in zip(coeffs.bands, sigmas, strict=True)]
        outputs = self.outputs(self.features([describe(band) for band in bands]))
        noise = [
            sigma * noise_in(band, *output.chunk(2, dim=1)).unflatten(1, (-1, DIRECTIONS))
            for band, output, sigma in zip(bands, outputs, sigmas, strict=True)
        ]
        return self.transform.inverse(coeffs.replace(low=torch.zeros_like(coeffs.low), bands=noise))
