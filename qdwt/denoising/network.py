"""The networks of version 1 weights, which know white noise alone. Pickles of qdwt 0.1 name the classes here."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from qdwt.denoising.frame import DIRECTIONS, FRAME
from qdwt.denoising.inputs import can_be_read
from qdwt.denoising.levels import raised_at_borders
from qdwt.denoising.tiles import Tile
from qdwt.denoising.unet import Conv, FrameUNet, Residual, Stage, StageShape, describe, noise_in
from qdwt.transform import QDWT

_Block, _Conv, _Level = Residual, Conv, Stage

_BLOCKS = ((1, 1), (1, 2), (1, 1), (0, 1), (0, 1))  # at each level, on the way down and on the way up


class Network(nn.Module):
    """Finds the noise in a tile, with one U-Net for grey and another for colour."""

    def __init__(self, widths: Sequence[int]) -> None:
        super().__init__()
        self.grey, self.colour = UNet(1, widths), UNet(3, widths)

    def forward(self, tile: Tile) -> Tensor:
        x, sigmas = tile.x, raised_at_borders(tile.levels.sigmas, tile.x, tile.outside)
        if x.shape[1] == 1:
            return self.grey(x, sigmas)
        upside_down = self.colour(x.flip(2, 3), [sigma.flip(2, 3) for sigma in sigmas]).flip(2, 3)
        noise = (self.colour(x, sigmas) + upside_down) / 2
        if tile.toned is None or (can_be_read(tile.toned) and not tile.toned.any()):
            return noise
        return torch.where(tile.toned, self.grey(x[:, :1], sigmas), noise)


class UNet(FrameUNet):
    """Predicts the noise in each coefficient, and returns it as an image."""

    def __init__(self, channels: int, widths: Sequence[int]) -> None:
        count = 2 * DIRECTIONS * channels  # two numbers a coefficient go in, and two come out
        super().__init__([StageShape(count, w, *blocks, count) for w, blocks in zip(widths, _BLOCKS, strict=True)])
        self.transform = QDWT(len(widths), FRAME)

    def forward(self, x: Tensor, sigmas: Sequence[Tensor]) -> Tensor:
        coeffs = self.transform(x)
        bands = [band.flatten(1, 2) / sigma for band, sigma in zip(coeffs.bands, sigmas, strict=True)]
        outputs = self.outputs(self.features([describe(band) for band in bands]))
        noise = [
            (sigma * noise_in(band, *output.chunk(2, dim=1))).unflatten(1, (-1, DIRECTIONS))
            for band, output, sigma in zip(bands, outputs, sigmas, strict=True)
        ]
        return self.transform.inverse(coeffs.replace(low=torch.zeros_like(coeffs.low), bands=noise))
