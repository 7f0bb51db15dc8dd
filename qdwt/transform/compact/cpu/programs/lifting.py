"""The real lattice as lifting steps: 172 multiply-adds for a block of four pixels, where its taps take 448.

A stage of the lattice delays one of two subspaces, of three and of four dimensions. That commutes with any change of
basis inside either. So the matrix between two stages need not be orthogonal: it need only separate the subspaces, and
one product with a 3×4 matrix followed by one with a 4×3 matrix does that.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from qdwt.banks.compact import Compact
from qdwt.banks.compact_lattice import CHANNELS, Stage, lattice_stages
from qdwt.transform.compact.cpu.programs.builder import Builder, Line, Program

_SMALL = CHANNELS // 2
#: The ways to choose which three channels a step updates first.
_ORDERS = np.array([[*top, *sorted({*range(CHANNELS)} - {*top})] for top in combinations(range(CHANNELS), _SMALL)])
_BEAM = 8  # how many choices of orders the search keeps from one stage to the next
_MAX_GROWTH = 12  # lifting steps that would magnify rounding errors by more than this give way to the taps


class Lift(NamedTuple):
    """What follows a stage's delay: `Builder.lift`, whose result k is then channel `order[k]`."""

    update: np.ndarray
    predict: np.ndarray
    order: np.ndarray


class Factors(NamedTuple):
    """The last stages of a lattice, as lifting steps."""

    basis: np.ndarray  # what each channel stands for before those steps, in columns
    lifts: tuple[Lift, ...]
    growth: float  # the sum of the squared factors by which the steps magnify rounding errors


def programs(design: Compact) -> tuple[Program, Program] | None:
    """None if this lattice has no accurate lifting steps."""
    isometry, stages = lattice_stages(design.parameters)
    candidates = [Factors(np.eye(CHANNELS), (), 0.0)]
    for stage in reversed(stages):
        longer = [found for factors in candidates for found in _with_earlier(stage, factors)]
        candidates = sorted(longer, key=lambda factors: factors.growth)[:_BEAM]
    basis, lifts, growth = candidates[0]
    if growth > len(stages) * _MAX_GROWTH**2:
        return None
    entry = np.linalg.solve(basis, isometry)
    return _analysis(entry, stages, lifts), _synthesis(entry, stages, lifts)


def _with_earlier(stage: Stage, later: Factors) -> list[Factors]:
    """The most accurate ways to put one more stage in front."""
    inverse = np.linalg.inv(later.basis)
    small, large = (inverse @ span for span in sorted((stage.delayed, stage.rest), key=lambda span: span.shape[1]))
    pivots = np.abs(np.linalg.det(small[_ORDERS[:, :_SMALL]]))
    orders = _ORDERS[pivots > pivots.max() / 100]
    (small_top, small_rest), (large_top, large_rest) = (np.split(span[orders], [_SMALL], 1) for span in (small, large))
    predict = small_rest @ np.linalg.inv(small_top)
    update = large_top @ np.linalg.inv(large_rest - predict @ large_top)
    steps = np.eye(CHANNELS) + np.block([[0 * small_top, update], [predict, predict @ update]])
    bases = later.basis.T[orders].swapaxes(1, 2) @ steps
    growths = np.mean(np.square(bases).sum(1) * np.square(np.linalg.inv(bases)).sum(2), 1)
    return [
        Factors(bases[i], (Lift(update[i], predict[i], orders[i]), *later.lifts), later.growth + growths[i])
        for i in growths.argsort()[:_BEAM]
    ]


def _analysis(entry: np.ndarray, stages: tuple[Stage, ...], lifts: tuple[Lift, ...]) -> Program:
    program = Builder(4)
    lines = program.expand(program.inputs, entry)
    for stage, (update, predict, order) in zip(stages, lifts, strict=True):
        results = program.lift(_staggered(lines, stage, is_adjoint=False), update, predict)
        lines = [results[k] for k in order.argsort()]
    return program.finish(lines)


def _synthesis(entry: np.ndarray, stages: tuple[Stage, ...], lifts: tuple[Lift, ...]) -> Program:
    program = Builder(CHANNELS)
    lines = program.inputs
    for stage, (update, predict, order) in zip(stages[::-1], lifts[::-1], strict=True):
        lines = _staggered(program.lift([lines[k] for k in order], predict.T, update.T), stage, is_adjoint=True)
    return program.finish(program.mix(lines, entry.T))


def _staggered(lines: list[Line], stage: Stage, is_adjoint: bool) -> list[Line]:
    """The delayed channels from one block further on than the others, or in the adjoint from one block further back."""
    small_is_ahead = (stage.delayed.shape[1] == _SMALL) != is_adjoint
    return [line.ahead(stage.axis) if (k < _SMALL) == small_is_ahead else line for k, line in enumerate(lines)]
