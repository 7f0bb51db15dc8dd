"""Writing a program step by step. kernel/steps.h does what each kind of step says."""

import itertools
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

_MAX_MIXED = 4  # the results of one `MIX` step, which fill the registers


class Kind(IntEnum):
    MIX = 0
    BUTTERFLY = 1
    LIFT = 2
    COUPLE_SUMS = 3
    COUPLE_DIFFERENCES = 4
    COUPLE_BOTH = 5
    EXPAND = 6


class Line(NamedTuple):
    """One channel, with a value for each block of pixels. A step may read it some blocks further on."""

    number: int
    down: int = 0
    right: int = 0

    def ahead(self, axis: int, blocks: int = 1) -> "Line":
        return self._replace(right=self.right + blocks) if axis else self._replace(down=self.down + blocks)


Pair = tuple[Line, Line]


class Step(NamedTuple):
    kind: Kind
    results: Sequence[Line]
    operands: Sequence[Line]
    weights: np.ndarray


class Program(NamedTuple):
    """Pixels are four lines: the top left, top right, bottom left and bottom right of each block."""

    inputs: Sequence[Line]
    steps: Sequence[Step]
    outputs: Sequence[Line]


class Builder:
    """The steps so far, of a program that starts from `inputs`."""

    def __init__(self, inputs: int) -> None:
        self._numbers = itertools.count()
        self.inputs = [Line(next(self._numbers)) for _ in range(inputs)]
        self.steps: list[Step] = []

    def mix(self, lines: Sequence[Line], weights: np.ndarray) -> list[Line]:
        """The product of a matrix (results, lines) with the lines."""
        parts = np.split(weights, range(_MAX_MIXED, len(weights), _MAX_MIXED))
        return [line for part in parts for line in self._add(Kind.MIX, len(part), lines, part.T)]

    def expand(self, lines: Sequence[Line], weights: np.ndarray) -> list[Line]:
        """`mix`, of four lines into seven, in one step."""
        return self._add(Kind.EXPAND, len(weights), lines, weights)

    def butterflies(self, pairs: Sequence[Pair]) -> list[Pair]:
        """Each pair's sum and difference."""
        results = self._add(Kind.BUTTERFLY, 2 * len(pairs), [*itertools.chain(*pairs)], np.empty(0))
        return list(zip(results[::2], results[1::2], strict=True))

    def lift(self, lines: Sequence[Line], update: np.ndarray, predict: np.ndarray) -> list[Line]:
        """The first three of seven lines gain `update` times the other four, which then gain `predict` times those."""
        return self._add(Kind.LIFT, len(lines), lines, np.append(update.T, predict.T))

    def couple(
        self, kind: Kind, mixed: Sequence[Pair], weights: np.ndarray, passed: Sequence[Pair]
    ) -> tuple[list[Pair], list[Line]]:
        """The butterflies of a and b, and the rest of a, where a is `weights` times `mixed`, and b is `passed`.

        Each pair stands for its sum (`COUPLE_SUMS`: five are mixed, and three passed) or for its difference
        (`COUPLE_DIFFERENCES`: three and two). `COUPLE_BOTH` mixes the sums of two or three pairs, and passes their
        differences.
        """
        operands = mixed if kind == Kind.COUPLE_BOTH else [*mixed, *passed]
        results = self._add(kind, len(mixed) + len(passed), [*itertools.chain(*operands)], weights.T)
        return [(results[2 * i], results[2 * i + 1]) for i in range(len(passed))], results[2 * len(passed) :]

    def finish(self, outputs: Sequence[Line]) -> Program:
        return Program(self.inputs, self.steps, outputs)

    def _add(self, kind: Kind, count: int, operands: Sequence[Line], weights: np.ndarray) -> list[Line]:
        results = [Line(next(self._numbers)) for _ in range(count)]
        self.steps.append(Step(kind, results, operands, weights.ravel()))
        return results
