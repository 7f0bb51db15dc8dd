"""The learned penalty and its gradient, for images in units of gamma.

The penalty is a weighted L1 norm. At each of three levels, pairs of filters give magnitudes, which are rounded at zero:
sqrt(1 + |pair|²) - 1. A small network reads the magnitudes nearby, at this level and the coarser ones, and gives each a
weight between 0 and `CEILING`. So the penalty is smooth, never negative, and 0 for a flat image.

The gradient is written out, as the same steps in reverse. So it needs no autograd, and autograd can differentiate it.
"""

import operator
from collections.abc import Iterator
from typing import NamedTuple, cast

import torch
from torch import Tensor, nn

from qdwt.banks.geometry import Shape
from qdwt.priors.maps import MARGIN, Conv, Responses, doubled, doubled_adjoint
from qdwt.transform import QDWT
from qdwt.transform.fourier.geometry import extend, extend_adjoint, padded_length

CEILING = 4.0


class Hidden(NamedTuple):
    """A layer after SiLU."""

    values: Tensor
    sigmoids: Tensor

    def slopes(self) -> Tensor:
        return torch.lerp(self.values, self.values.new_ones(()), self.sigmoids)


class Trace(NamedTuple):
    """What a level computes, and its gradient needs. All but the pairs are (B, h, w, channels)."""

    pairs: Tensor  # (parts, B, h, w, 2, channels)
    roots: Tensor  # sqrt(1 + |pair|²)
    first: Hidden
    second: Hidden
    gates: Tensor  # from 0 to 1
    weights: Tensor  # the gates times the ceilings
    terms: Tensor  # their sum is the penalty


class Level(nn.Module):
    def __init__(self, stride: int, pairs: int, width: int, mix_size: int, coarser_width: int | None) -> None:
        super().__init__()
        self.responses = Responses(stride, pairs)
        self.read, self.mix, self.gate = Conv(pairs, width, 3), Conv(width, width, mix_size), Conv(width, pairs, 1)
        self.inherit = None if coarser_width is None else Conv(coarser_width, width, 1)

    def forward(self, pairs: Tensor, ceilings: Tensor, context: Tensor | None) -> Trace:
        """`context` is the second hidden layer of the next coarser level."""
        squares = pairs.new_ones(())
        for part in pairs.unbind(0):
            for half in part.unbind(3):
                squares = torch.addcmul(squares, half, half)
        roots = squares.sqrt_()
        hidden = self.read(roots.log())
        if self.inherit is not None:
            hidden += doubled(self.inherit(context), hidden.shape[1:3])
        first = _silu(hidden)
        second = _silu(self.mix(first.values))
        gates = self.gate(second.values).sigmoid_()
        weights = gates * ceilings
        return Trace(pairs, roots, first, second, gates, weights, (roots - 1) * weights)

    def reverse(self, trace: Trace, from_finer: Tensor | None) -> tuple[Tensor, Tensor | None]:
        """The penalty's slopes in the pairs, and in the context. The latter is the coarser level's `from_finer`."""
        in_second = self.gate.adjoint(torch.addcmul(trace.terms, trace.terms, trace.gates, value=-1))
        in_second = in_second if from_finer is None else in_second + from_finer
        in_hidden = self.mix.adjoint(in_second * trace.second.slopes()) * trace.first.slopes()
        in_roots = torch.addcdiv(trace.weights, self.read.adjoint(in_hidden), trace.roots)
        in_context = None if self.inherit is None else self.inherit.adjoint(doubled_adjoint(in_hidden))
        return trace.pairs * (in_roots / trace.roots).unsqueeze(3), in_context


class Penalty(nn.Module):
    """Of real images (parts, B, H, W). A complex image has two parts, which share their magnitudes."""

    def __init__(self) -> None:
        super().__init__()
        self.transform = QDWT(3, "complex")
        self.levels = nn.ModuleList([Level(2, 16, 16, 1, 24), Level(4, 16, 24, 3, 16), Level(8, 6, 16, 3, None)])

    def forward(self, parts: Tensor) -> Tensor:
        """(B,)."""
        return torch.stack([trace.terms.sum((1, 2, 3)) for trace in self._traces(parts)]).sum(0)

    def gradient(self, parts: Tensor) -> Tensor:
        size, padded = _sizes(parts)
        in_context, from_kernels, bands = None, [], []
        for level, trace in zip(self.finest_first(), self._traces(parts), strict=True):
            in_pairs, in_context = level.reverse(trace, in_context)
            pixels, subbands = level.responses.adjoint(in_pairs.flatten(0, 1), padded)
            from_kernels += [] if pixels is None else [pixels]
            bands.append(subbands)
        low = torch.zeros_like(bands[-1][:, 0].real)
        extended = sum(from_kernels, self.transform.inverse((low, bands), size=padded))  # the frame is tight
        return extend_adjoint(extended.roll((-MARGIN, -MARGIN), (1, 2)), size).reshape(parts.shape)

    def finest_first(self) -> Iterator[Level]:
        return cast(Iterator[Level], iter(self.levels))

    def _traces(self, parts: Tensor) -> list[Trace]:
        """Finest first, but computed from the coarsest."""
        size, padded = _sizes(parts)
        extended = extend(parts.flatten(0, 1), padded).roll((MARGIN, MARGIN), (1, 2))
        traces: list[Trace] = []
        for level, bands in reversed(list(zip(self.finest_first(), self.transform(extended).bands, strict=True))):
            rows, columns = (_shares(length, level.responses.stride, parts) for length in size)
            pairs = level.responses(extended, bands, (len(rows), len(columns))).unflatten(0, parts.shape[:2])
            ceilings = CEILING * rows[:, None, None] * columns[:, None]
            traces.insert(0, level(pairs, ceilings, traces[0].second.values if traces else None))
        return traces


def _sizes(parts: Tensor) -> tuple[Shape, Shape]:
    """Without the margins, and with them."""
    height, width = operator.index(parts.shape[2]), operator.index(parts.shape[3])
    rows, columns = (padded_length(max(length, 2 * MARGIN), MARGIN, MARGIN) for length in (height, width))
    return (height, width), (rows, columns)


def _shares(length: int, stride: int, like: Tensor) -> Tensor:
    """How much of each cell lies over the image. So the mirror image beyond a border does not count a second time."""
    centres = torch.arange(0, length, stride, dtype=like.dtype, device=like.device)
    return ((centres + stride / 2).clamp_max(length - 0.5) - (centres - stride / 2).clamp_min(-0.5)) / stride


def _silu(x: Tensor) -> Hidden:
    sigmoids = x.sigmoid()
    return Hidden(x * sigmoids, sigmoids)
