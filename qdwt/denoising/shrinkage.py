"""Shift-invariant bivariate shrinkage on the frame, refined by a Wiener filter."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt.denoising.frame import FRAME, noise_gains
from qdwt.denoising.model import Model
from qdwt.denoising.tiling.tiles import Tile
from qdwt.transform import QDWT

WINDOWS = (13, 17, 25, 33, 33)  # at each level, the side of the square over which the local variance is measured
_STRENGTH = 2.1  # theory gives √3 for an orthonormal basis; this does better on a redundant transform
_TINY = 1e-8


class Shrinkage(Model):
    """Finds the noise in a tile.

    `analyse`, `synthesise` and `gains` are all that it knows of the transform, so a subclass can swap in another.
    """

    def __init__(self) -> None:
        super().__init__()
        self.transform = QDWT(len(WINDOWS), FRAME, decimate=False)

    def forward(self, tile: Tile) -> Tensor:
        size = tile.x.shape[-2:]
        sigmas = tile.with_sigmas_raised_at_borders().levels.sigmas
        sigmas = [F.interpolate(sigma, size, mode="bilinear") for sigma in sigmas]
        gains = self.gains(tile.x)[..., None, None]
        # One channel at a time, since its coefficients take 30 times its memory.
        noise = []
        for channel, plane in enumerate(tile.x.unbind(1)):
            own = [sigma[:, channel % sigma.shape[1], None] for sigma in sigmas]
            noise.append(self._noise(plane, [gain * sigma for gain, sigma in zip(gains, own, strict=True)]))
        return torch.stack(noise, dim=1)

    def analyse(self, x: Tensor) -> Sequence[Tensor]:
        """Each level's bands (B, directions, H, W), finest first."""
        return self.transform(x).bands

    def synthesise(self, bands: Sequence[Tensor]) -> Tensor:
        """The images (B, H, W) with these bands and no lowpass."""
        low = torch.zeros_like(bands[0][:, 0])
        return self.transform.inverse((low, bands), size=low.shape[-2:])

    def gains(self, x: Tensor) -> Tensor:
        """The standard deviation (levels, directions) of unit noise in each band of the images x."""
        return noise_gains(x.shape[-2:], x)

    def _noise(self, x: Tensor, gains: Sequence[Tensor]) -> Tensor:
        bands = self.analyse(x)
        pilot = self.analyse(x - self.synthesise(_bivariate(bands, gains)))
        return self.synthesise([b / (1 + (p / gain).square()) for b, p, gain in zip(bands, pilot, gains, strict=True)])


def _bivariate(bands: Sequence[Tensor], gains: Sequence[Tensor]) -> list[Tensor]:
    """What the rule of Şendur and Selesnick takes from each coefficient.

    It takes less the larger the coefficient and its parent are, and the more signal the neighbourhood holds.
    """
    energies = [(band / gain).square() for band, gain in zip(bands, gains, strict=True)]
    parents = [*energies[1:], energies[-1].new_zeros(())]
    noise = []
    for band, energy, parent, window in zip(bands, energies, parents, WINDOWS, strict=True):
        variance = (_local_mean(energy, window) - 1).clamp_min(_TINY)
        noise.append(band * (_STRENGTH * (variance * (energy + parent + _TINY)).rsqrt()).clamp_max(1.0))
    return noise


def _local_mean(x: Tensor, window: int) -> Tensor:
    x = F.pad(x, (window // 2,) * 4, mode="circular")
    return x.unfold(-2, window, 1).mean(-1).unfold(-1, window, 1).mean(-1)
