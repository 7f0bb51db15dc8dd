"""A small network that separates noise from detail, block by block, with the whole image in view."""

from typing import NamedTuple

from torch import Tensor, nn

from qdwt._torch.precision import exact_matmul
from qdwt.denoising.convolution import Conv, channels_last
from qdwt.denoising.estimate.summary import Summary
from qdwt.denoising.frame import LEVELS

WIDTH = 80
KINDS = ("compressed", "speckled", "sparse")  # of image, which call for priors of their own
MIDDLE = slice(6, 7)  # among the log sigmas, that of brightness at the third level
_MOST_BIAS = 0.5  # of that sigma
_HEADS = 4
_OUTPUTS = (3 * LEVELS, 1, 3)  # channels of a profile, before the kinds
_RANGE = (-7.0, 5.0)  # of a log sigma, in the image's unit


class Profile(NamedTuple):
    """The noise in each block, (B, K, h, w), in the unit of the image's `Summary`."""

    log_sigma: Tensor  # for each level and opponent colour: the sigma of white noise that is as strong there
    exponent: Tensor  # within a block, sigma goes with this power of the brightness
    bias: Tensor  # the mean of the noise in each opponent colour, which is not 0 where it was clipped
    kinds: Tensor | None  # the log odds of each of `KINDS`, if the estimator knows them


class Estimator(nn.Module):
    def __init__(self, width: int, features: int, kinds: int) -> None:
        super().__init__()
        self.read = Conv(features, width, 1)
        self.mix = nn.ModuleList(_Mix(width, size) for size in (1, 3, 1))
        self.pool = nn.ModuleList(_Pool(width) for _ in range(2))
        self.write = Conv(width, sum(_OUTPUTS) + kinds, 1)

    def forward(self, summary: Summary) -> Profile:
        features = self.mix[0](self.read(channels_last(summary.features)))
        for pool, mix in zip(self.pool, self.mix[1:], strict=True):
            features = mix(features + pool(features, summary.weight))
        outputs = self.write(features)
        log_sigma, exponent, bias = outputs[:, : sum(_OUTPUTS)].split(_OUTPUTS, dim=1)
        log_sigma = log_sigma.clamp(*_RANGE)
        middle = log_sigma[:, MIDDLE].detach().exp()
        bias = summary.clipped * middle * _MOST_BIAS * bias.tanh()
        kinds = outputs[:, sum(_OUTPUTS) :] if outputs.shape[1] > sum(_OUTPUTS) else None
        return Profile(log_sigma, exponent.tanh(), bias, kinds)


class _Mix(nn.Module):
    def __init__(self, width: int, size: int) -> None:
        super().__init__()
        hidden = 2 * width if size == 1 else width
        self.first, self.second = Conv(width, hidden, size), Conv(hidden, width, 1)

    def forward(self, x: Tensor) -> Tensor:
        return self.second(self.first(x, activate=True), plus=x)


class _Pool(nn.Module):
    """Means over the image, each weighted towards the blocks that one head finds informative."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.score, self.value, self.mix = Conv(width, _HEADS, 1), Conv(width, width, 1), _Mix(width, 1)

    def forward(self, x: Tensor, weight: Tensor) -> Tensor:
        attention = (self.score(x) + weight.clamp_min(1e-12).log()).flatten(2).softmax(2)
        means = exact_matmul(self.value(x).flatten(2).unflatten(1, (_HEADS, -1)), attention[..., None])
        return self.mix(means.flatten(1)[..., None, None])
