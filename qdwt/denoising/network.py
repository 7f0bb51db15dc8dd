"""The learned denoiser: U-Nets whose scales are the levels of the frame."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from qdwt.denoising.colour import from_opponent, to_opponent
from qdwt.denoising.frame import FRAME
from qdwt.transform import QDWT

WIDTHS = (32, 64, 96, 48, 32)  # features at each level, finest first
_ENCODER_BLOCKS = (1, 1, 1, 0, 0)
_DECODER_BLOCKS = (1, 2, 1, 1, 1)
_LIMIT = 5.0  # no coefficient moves by more sigmas than this, however unlike the training set an image is


class Network(nn.Module):
    """Finds the noise in periodic images (B, 1 or 3, H, W) whose sides are multiples of 32 and whose sigma is 1."""

    def __init__(self, widths: Sequence[int]) -> None:
        super().__init__()
        self.grey, self.colour = UNet(1, widths), UNet(3, widths)

    def forward(self, x: Tensor) -> Tensor:
        if x.shape[1] == 1:
            return self.grey(x)
        # Colour has three times the coefficients for the same features. A second look, upside down, makes up for it.
        return (self.colour(x) + self.colour(x.flip(2, 3)).flip(2, 3)) / 2


class UNet(nn.Module):
    """Predicts the noise in each coefficient, and returns it as an image.

    It sees neither the lowpass nor sigma, so an offset or a change of units cannot change its answer; and it has no
    biases, so it finds no noise in a flat image.
    """

    def __init__(self, channels: int, widths: Sequence[int]) -> None:
        super().__init__()
        self.transform = QDWT(len(widths), FRAME)
        self.levels = nn.ModuleList(map(partial(_Level, channels), widths, _ENCODER_BLOCKS, _DECODER_BLOCKS))
        self.down = nn.ModuleList(_Conv(fine, coarse, 2, stride=2) for fine, coarse in pairwise(widths))
        self.up = nn.ModuleList(_Conv(coarse, 4 * fine, 1) for fine, coarse in pairwise(widths))

    def forward(self, x: Tensor, *, precision: torch.dtype | None = None) -> Tensor:
        """The convolutions run in `precision`, or else in the dtype of x."""
        coeffs = self.transform(to_opponent(x))
        bands = [band.flatten(1, 2).contiguous(memory_format=torch.channels_last) for band in coeffs.bands]

        levels = cast("Sequence[_Level]", self.levels)
        skips: list[Tensor] = []
        for index, (level, band) in enumerate(zip(levels, bands, strict=True)):
            features = level.read(_describe(band).to(precision or x.dtype))
            skips.append(level.encode(features + self.down[index - 1](skips[-1]) if skips else features))

        noise: list[Tensor] = []
        for index, level in reversed(list(enumerate(levels))):
            skip = skips.pop()
            features = level.decode(skip + F.pixel_shuffle(self.up[index](features), 2) if noise else skip)
            share, rest = level.write(features).to(x.dtype).chunk(2, dim=1)
            estimate = torch.addcmul(rest, bands[index].clamp(-_LIMIT, _LIMIT), share.sigmoid())
            noise.insert(0, estimate.clamp(-_LIMIT, _LIMIT).unflatten(1, (-1, 6)))
        return from_opponent(self.transform.inverse(coeffs.replace(low=torch.zeros_like(coeffs.low), bands=noise)))


def _describe(band: Tensor) -> Tensor:
    """Each coefficient with its range compressed, and its log energy."""
    energy = band.square()
    return torch.cat([band * (1 + energy / 16).rsqrt().sqrt(), (1 + energy).log()], dim=1)


class _Conv(nn.Module):
    """A convolution without bias that follows its input's dtype and device."""

    def __init__(self, inputs: int, outputs: int, size: int = 3, *, stride: int = 1) -> None:
        super().__init__()
        self.stride, self.padding = stride, (size - 1) // 2
        self.weight = nn.Parameter(torch.zeros(outputs, inputs, size, size))

    def forward(self, x: Tensor) -> Tensor:
        return F.conv2d(x, self.weight.to(x), stride=self.stride, padding=self.padding)


class _Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = _Conv(width, width), _Conv(width, width)

    def forward(self, x: Tensor) -> Tensor:
        return self.second(F.silu(self.first(x))).add_(x)


class _Level(nn.Module):
    def __init__(self, channels: int, width: int, encoder_blocks: int, decoder_blocks: int) -> None:
        super().__init__()
        count = 2 * 6 * channels  # two numbers a coefficient go in, and two come out
        self.read = _Conv(count, width)
        self.encode = nn.Sequential(*(_Block(width) for _ in range(encoder_blocks)))
        self.decode = nn.Sequential(*(_Block(width) for _ in range(decoder_blocks)))
        self.write = _Conv(width, count)
