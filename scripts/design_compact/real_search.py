"""The real frame's lattice: filters close to a soft `Frame`, with little response to a slope, and a centred lowpass."""

from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from qdwt.banks import Frame
from qdwt.banks.compact_lattice import CHANNELS, PARAMETER_LAYOUT, SIDE, Anchor, anchor_at, lattice_taps, turned
from qdwt.banks.geometry import frequencies
from scripts.design_compact import measures
from scripts.design_compact.descent import descend_all, orthonormal, polish
from scripts.design_compact.rounding import best_nearby

GRID = 48
IDEAL = Frame(ring=1, diagonal=2 / 3, outer=1)
CENTRE = SIDE // 2 - 1
MOST_LEAK = 0.026
#: The weights of the penalties, beside the mean square error of the amplitudes.
TAPS_WEIGHT, MOMENTS_WEIGHT, LEAK_WEIGHT, ASYMMETRY_WEIGHT = 0.01, 0.1, 1000.0, 0.25
STARTS, FITTING_STEPS = 32, 200
POLISHED, POLISHING_STEPS = 4, 400  # for the best of the starts

FACTORS, VECTORS, _ = PARAMETER_LAYOUT


def searched_start() -> Tensor:
    """The best lattice from random starts, as the spans that `taps_of` takes.

    The ideal's taps are fitted first, since its amplitudes alone have many more local minima.
    """
    spans = torch.randn(STARTS, FACTORS, CHANNELS, VECTORS, dtype=torch.float64)
    spans, distances = descend_all(torch.vmap(lambda span: _distance(taps_of(span))), spans, FITTING_STEPS, 0.15)
    return min(map(_polished, spans[distances.argsort()[:POLISHED]]), key=lambda span: float(loss(taps_of(span))))


def finished(spans: Tensor, seed: int) -> np.ndarray:
    """The nearby minimum, moved to round well, as the orthogonal matrices that `anchor_at` takes."""
    anchor = anchor_at(_bases(_polished(spans)))
    return _bases(torch.tensor(turned(best_nearby(anchor, np.random.default_rng(seed)), anchor)).mT)


def _polished(spans: Tensor) -> Tensor:
    return polish(lambda span: loss(taps_of(span)), _vectors(spans).contiguous(), POLISHING_STEPS)


def taps_of(spans: Tensor) -> Tensor:
    """The taps of the lattice whose factors' vectors span the columns of (7, 7, 3)."""
    anchor = anchor_at(np.zeros((FACTORS, CHANNELS, CHANNELS)))
    tensors: Any = Anchor(*map(torch.tensor, anchor))
    anchor = tensors._replace(vectors=_vectors(spans).mT)
    return lattice_taps(torch.zeros(PARAMETER_LAYOUT, dtype=spans.dtype), torch, anchor)


def loss(taps: Tensor) -> Tensor:
    powers = measures.powers(taps, torch.tensor(frequencies(np.arange(GRID), GRID)))
    amplitudes = measures.amplitudes(powers)
    mirrored = amplitudes.flip(-1).roll(1, -1)[measures.MIRRORED]
    asymmetry = (amplitudes - mirrored).square() + (amplitudes - amplitudes.mT[measures.TRANSPOSED]).square()
    leaks = (powers * torch.tensor(measures.far_from_regions(GRID))).sum((1, 2)) / powers.sum((1, 2))
    return (
        ((amplitudes - _ideal().abs()).square() + ASYMMETRY_WEIGHT * asymmetry).mean((1, 2)).sum()
        + TAPS_WEIGHT * _distance(taps)
        + MOMENTS_WEIGHT * moments(taps).square().sum()
        + LEAK_WEIGHT * (leaks - MOST_LEAK).relu().square().sum()
    )


def moments(taps: Tensor) -> Tensor:
    """The filters' first moments about `CENTRE`. If they vanish, a slope has no bands and its lowpass is not moved."""
    ramp = torch.arange(SIDE, dtype=taps.dtype) - CENTRE
    return torch.cat([taps.sum(-1) @ ramp, taps.sum(-2) @ ramp])


@cache
def _ideal() -> Tensor:
    return torch.tensor(IDEAL.build((GRID, GRID)).analysis)


def _distance(taps: Tensor) -> Tensor:
    wanted = 2 * torch.fft.ifft2(_ideal()).real.roll((CENTRE, CENTRE), (1, 2))[:, :SIDE, :SIDE]
    return (taps - wanted).square().sum()


def _vectors(spans: Tensor) -> Tensor:
    """Orthonormal columns. Those of the first factor keep out of the lowpass's channel."""
    allowed = torch.ones(FACTORS, CHANNELS, 1)
    allowed[0, 0] = 0
    return orthonormal(spans * allowed)


def _bases(spans: Tensor) -> np.ndarray:
    """Each factor's vectors as the first rows of an orthogonal matrix. The first ends with the lowpass's channel."""
    others = torch.eye(CHANNELS, dtype=spans.dtype)[:, [1, 2, 3, 0]].expand(FACTORS, -1, -1)
    return orthonormal(torch.cat([_vectors(spans), others], -1)).mT.contiguous().numpy()
