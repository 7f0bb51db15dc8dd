"""The learned penalty and its gradient, for images in units of gamma.

At each level of a pyramid, pairs of learned filters give energies e = |pair|². The penalty is the sum of

    CEILING × gate × log(1 + e)  +  tail × (sqrt(1 + e) - 1).

A small U-Net reads the logarithms at all levels, and sets each gate between 0 and 1. A tail is a positive constant,
which keeps a pull on the largest responses. So the penalty is smooth, never negative, and 0 for a flat image.

The gradient is written out, as the same steps in reverse. So it needs no autograd, and autograd can differentiate it.
"""

import operator
from typing import NamedTuple, cast

import torch
from torch import Tensor, nn

from qdwt.banks.geometry import Shape
from qdwt.priors.maps import TAPS, convolve, convolve_adjoint, respond, respond_adjoint

LEVELS, WIDTH = 3, 32  # a level has so many pairs, and so many features in each hidden layer
CEILING = 12.0


class Hidden(NamedTuple):
    """A layer after SiLU."""

    values: Tensor
    sigmoids: Tensor

    def slopes(self) -> Tensor:
        return torch.lerp(self.values, self.values.new_ones(()), self.sigmoids)


class Reading(NamedTuple):
    """What a level computes on the way to the coarsest. Maps are (B, WIDTH, h, w)."""

    size: Shape  # of its images
    shares: Tensor  # (h, w): how much of each cell lies over the image, so that its mirror image does not count
    pairs: Tensor  # (parts, B, 2, WIDTH, h, w)
    squares: Tensor  # 1 + e
    logs: Tensor
    first: Hidden


class Gating(NamedTuple):
    """What it computes on the way back."""

    second: Hidden
    gates: Tensor
    weights: Tensor  # of the logarithms


class Level(nn.Module):
    """`down` brings the finer level's first hidden layer here. The adjoint of `up` takes the second one back."""

    def __init__(self, is_finest: bool) -> None:
        super().__init__()
        self.filters, self.tails = _zeros(2 * WIDTH, TAPS, TAPS), _zeros(WIDTH)  # the tails' logarithms
        self.read, self.read_bias = _zeros(WIDTH, 1, 1, WIDTH), _zeros(WIDTH)
        self.mix, self.mix_bias = _zeros(WIDTH, 3, 3, WIDTH), _zeros(WIDTH)
        self.gate, self.gate_bias = _zeros(WIDTH, 1, 1, WIDTH), _zeros(WIDTH)
        if not is_finest:
            self.down, self.up = _zeros(WIDTH, 2, 2, WIDTH), _zeros(WIDTH, 2, 2, WIDTH)

    def reading(self, images: Tensor, shares: Tensor, finer: Reading | None) -> tuple[Reading, Tensor]:
        """Of images (parts, B, H, W). The second result is the coarser level's images."""
        responses, coarser = respond(images.flatten(0, 1), self.filters, (shares.shape[0], shares.shape[1]))
        pairs, squares = responses.unflatten(1, (2, WIDTH)).unflatten(0, images.shape[:2]), images.new_ones(())
        for part in pairs.unbind(0):
            for half in part.unbind(1):
                squares = torch.addcmul(squares, half, half)
        logs = squares.log()
        hidden = convolve(logs, self.read, self.read_bias)
        first = _silu(hidden if finer is None else hidden + convolve(finer.first.values, self.down))
        size = images.shape[2], images.shape[3]
        return Reading(size, shares, pairs, squares, logs, first), coarser.unflatten(0, images.shape[:2])

    def gating(self, reading: Reading, inherited: Tensor | None) -> Gating:
        joined = reading.first.values if inherited is None else reading.first.values + inherited
        second = _silu(convolve(joined, self.mix, self.mix_bias))
        gates = convolve(second.values, self.gate, self.gate_bias).sigmoid()
        return Gating(second, gates, gates * (CEILING * reading.shares))

    def value(self, reading: Reading, gating: Gating) -> Tensor:
        return (gating.weights * reading.logs + self._tails(reading) * (reading.squares.sqrt() - 1)).sum((1, 2, 3))

    def reverse_gating(self, reading: Reading, gating: Gating, in_finer: Tensor | None) -> Tensor:
        """The penalty's slopes in the joined layer. `in_finer` is the finer level's result."""
        terms = gating.weights * reading.logs
        in_second = convolve_adjoint(torch.addcmul(terms, terms, gating.gates, value=-1), self.gate)
        in_second = in_second if in_finer is None else in_second + convolve(in_finer, self.up)
        return convolve_adjoint(in_second * gating.second.slopes(), self.mix)

    def reverse_reading(self, reading: Reading, gating: Gating, in_hidden: Tensor, in_coarser: Tensor | None) -> Tensor:
        """The slopes in the images (parts × B, H, W), from those in the first layer before SiLU."""
        in_logs = gating.weights + convolve_adjoint(in_hidden, self.read)
        factors = torch.addcmul(in_logs, self._tails(reading) / 2, reading.squares.sqrt()) / reading.squares
        in_pairs = (reading.pairs * factors.unsqueeze(1)).flatten(2, 3).flatten(0, 1)
        return respond_adjoint(in_pairs, in_coarser, 2 * self.filters, reading.size)

    def _tails(self, reading: Reading) -> Tensor:
        return (reading.shares.unsqueeze(2) * self.tails.to(reading.shares).exp()).permute(2, 0, 1)


class Penalty(nn.Module):
    """Of real images (parts, B, H, W). A complex image has two parts, which share their energies."""

    def __init__(self) -> None:
        super().__init__()
        self.levels = nn.ModuleList([Level(is_finest=depth == 0) for depth in range(LEVELS)])

    def forward(self, parts: Tensor) -> Tensor:
        """(B,)."""
        return torch.stack([level.value(reading, gating) for level, reading, gating in self._traces(parts)]).sum(0)

    def gradient(self, parts: Tensor) -> Tensor:
        traces = self._traces(parts)
        in_joined: list[Tensor] = []
        for level, reading, gating in traces:
            in_joined.append(level.reverse_gating(reading, gating, in_joined[-1] if in_joined else None))
        in_images = None
        for level, reading, gating in reversed(traces):
            in_hidden = in_joined.pop() * reading.first.slopes()
            if in_joined:
                in_joined[-1] = in_joined[-1] + convolve_adjoint(in_hidden, level.down)
            in_images = level.reverse_reading(reading, gating, in_hidden, in_images)
        return cast(Tensor, in_images).reshape(parts.shape)

    def finest_first(self) -> list[Level]:
        return [cast(Level, level) for level in self.levels]

    def _traces(self, parts: Tensor) -> list[tuple[Level, Reading, Gating]]:
        """Finest first."""
        readings: list[Reading] = []
        images, traces, inherited = parts, [], None
        for depth, level in enumerate(self.finest_first()):
            rows, columns = (_shares(operator.index(length), 2 << depth, parts) for length in parts.shape[2:])
            reading, images = level.reading(images, rows.unsqueeze(1) * columns, readings[-1] if readings else None)
            readings.append(reading)
        for level in reversed(self.finest_first()):
            reading = readings.pop()
            gating = level.gating(reading, inherited)
            inherited = convolve_adjoint(gating.second.values, level.up) if readings else None
            traces.append((level, reading, gating))
        return traces[::-1]


def _shares(length: int, stride: int, like: Tensor) -> Tensor:
    """The cells fill a whole number of the coarsest."""
    starts = torch.arange(0, length + -length % 2**LEVELS, stride, device=like.device)
    return (length - starts).clamp(0, stride).to(like.dtype) / stride


def _silu(x: Tensor) -> Hidden:
    sigmoids = x.sigmoid()
    return Hidden(x * sigmoids, sigmoids)


def _zeros(*shape: int) -> nn.Parameter:
    return nn.Parameter(torch.zeros(shape))
