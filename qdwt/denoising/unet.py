"""A U-Net whose scales are the levels of the frame. It has no biases, so it finds no noise in a flat image."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple, cast

import torch
from torch import Tensor, nn

from qdwt.denoising.convolution import Conv, channels_last

LIMIT = 5.0  # no coefficient moves by more sigmas than this, however unlike the training set an image is
_KNEE = 4.0  # in sigmas; larger coefficients are compressed to their square root


class StageShape(NamedTuple):
    inputs: int
    width: int
    encoder_blocks: int
    decoder_blocks: int
    outputs: int


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = Conv(width, width), Conv(width, width)

    def forward(self, x: Tensor) -> Tensor:
        return self.second(self.first(x, activate=True), plus=x)


class Stage(nn.Module):
    """The layers at one level."""

    def __init__(self, shape: StageShape) -> None:
        super().__init__()
        self.read = Conv(shape.inputs, shape.width)
        self.encode = nn.Sequential(*(Residual(shape.width) for _ in range(shape.encoder_blocks)))
        self.decode = nn.Sequential(*(Residual(shape.width) for _ in range(shape.decoder_blocks)))
        self.write = Conv(shape.width, shape.outputs)


class FrameUNet(nn.Module):
    """Reads an input and writes an output at every level. All lists are finest first."""

    def __init__(self, shapes: Sequence[StageShape]) -> None:
        super().__init__()
        widths = [shape.width for shape in shapes]
        self.levels = nn.ModuleList(map(Stage, shapes))
        self.down = nn.ModuleList(Conv(fine, coarse, 2, stride=2) for fine, coarse in pairwise(widths))
        self.up = nn.ModuleList(Conv(coarse, 4 * fine, 1) for fine, coarse in pairwise(widths))

    @property
    def widths(self) -> list[int]:
        return [len(stage.read.weight) for stage in self._stages()]

    def features(self, inputs: Iterable[Tensor], hints: Sequence[Tensor] = ()) -> list[Tensor]:
        """The last features of each level. `hints`, if any, are added to the first ones.

        Each tensor is let go as soon as it has been used, since fresh memory is slow to touch.
        """
        features: list[Tensor] = []
        for level, (stage, values) in enumerate(zip(self._stages(), inputs, strict=True)):
            plus = hints[level] if hints else None
            if level > 0:
                plus = self.down[level - 1](features[-1], plus=plus)
            features.append(stage.encode(stage.read(channels_last(values), plus=plus)))
        for level, stage in reversed(list(enumerate(self._stages()))):
            if level + 1 < len(features):
                features[level] = cast(Conv, self.up[level]).upsample(features[level + 1], plus=features[level])
            for block in stage.decode:
                features[level] = block(features[level])
        return features

    def outputs(self, features: Sequence[Tensor]) -> list[Tensor]:
        return [stage.write(values) for stage, values in zip(self._stages(), features, strict=True)]

    def _stages(self) -> Sequence[Stage]:
        return cast("Sequence[Stage]", self.levels)


def compress(values: Tensor) -> Tensor:
    return values * (1 + values.square() / _KNEE**2).rsqrt().sqrt()


def describe(band: Tensor) -> Tensor:
    """Each coefficient with its range compressed, and its log energy."""
    return torch.cat([compress(band), (1 + band.square()).log()], dim=1)


def noise_in(band: Tensor, share: Tensor, rest: Tensor) -> Tensor:
    """The noise that a network's two outputs stand for: a share of the coefficient, and the rest."""
    return torch.addcmul(rest, band.clamp(-LIMIT, LIMIT), share.sigmoid()).clamp(-LIMIT, LIMIT)
