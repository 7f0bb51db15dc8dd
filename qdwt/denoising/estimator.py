"""A small network that tells noise from detail, block by block, with the whole image in view."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from qdwt.denoising.blocks import FEATURES, Summary
from qdwt.denoising.frame import LEVELS
from qdwt.denoising.unet import Conv

WIDTH = 80
_HEADS = 4
_RANGE = (-7.0, 5.0)  # of a log sigma, in the image's unit


class Profile(NamedTuple):
    """The noise in each block, (B, K, h, w), in the unit of the image's `Summary`."""

    log_sigma: Tensor  # for each level and opponent colour: the sigma of white noise that is as strong there
    exponent: Tensor  # within a block, sigma goes with this power of the brightness
    bias: Tensor  # the mean of the noise in each opponent colour, which is not 0 where it was clipped


class Estimator(nn.Module):
    def __init__(self, width: int = WIDTH) -> None:
        super().__init__()
        self.read = Conv(FEATURES, width, 1)
        self.mix = nn.ModuleList(_Mix(width, size) for size in (1, 3, 1))
        self.pool = nn.ModuleList(_Pool(width) for _ in range(2))
        self.write = Conv(width, 3 * LEVELS + 1 + 3, 1)

    def forward(self, summary: Summary) -> Profile:
        features = self.mix[0](self.read(summary.features.contiguous(memory_format=torch.channels_last)))
        for pool, mix in zip(self.pool, self.mix[1:], strict=True):
            features = mix(features + pool(features, summary.weight))
        log_sigma, exponent, bias = self.write(features).split((3 * LEVELS, 1, 3), dim=1)
        log_sigma = log_sigma.clamp(*_RANGE)
        middle = log_sigma[:, 6:7].detach().exp()  # brightness at the third level
        return Profile(log_sigma, exponent.tanh(), summary.clipped * middle * bias.tanh() / 2)


class _Mix(nn.Module):
    def __init__(self, width: int, size: int) -> None:
        super().__init__()
        hidden = 2 * width if size == 1 else width
        self.first, self.second = Conv(width, hidden, size), Conv(hidden, width, 1)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.second(F.silu(self.first(x)))


class _Pool(nn.Module):
    """Means over the image, each weighted towards the blocks that one head finds telling."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.score, self.value, self.mix = Conv(width, _HEADS, 1), Conv(width, width, 1), _Mix(width, 1)

    def forward(self, x: Tensor, weight: Tensor) -> Tensor:
        attention = (self.score(x) + weight.clamp_min(1e-12).log()).flatten(2).softmax(2)
        means = self.value(x).flatten(2).unflatten(1, (_HEADS, -1)) @ attention[..., None]
        return self.mix(means.flatten(1)[..., None, None])
