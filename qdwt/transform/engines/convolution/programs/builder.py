"""Writing a program step by step, and laying it out as numbers for `Program` in kernel/program.h."""

import itertools
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

MAX_MIXED = 4  # the results of one `MIX` step, which fill the registers


class Kind(IntEnum):
    MIX = 0
    MIX_SUMS = 1
    MIX_DIFFERENCES = 2
    BUTTERFLY = 3
    LIFT = 4


class Line(NamedTuple):
    """One channel of the current row of 2×2 blocks, or of the row `up` rows before it, from column `right` on."""

    number: int
    up: int = 0
    right: int = 0

    def moved(self, up: int = 0, right: int = 0) -> "Line":
        return Line(self.number, self.up + up, self.right + right)


class Step(NamedTuple):
    kind: Kind
    results: Sequence[Line]
    operands: Sequence[Line]
    weights: np.ndarray


class Builder:
    """A program that reads `inputs`, and whose outputs each depend on `reach` × `reach` of their values."""

    def __init__(self, inputs: int, reach: int) -> None:
        self._numbers, self._steps, self._reach = itertools.count(), list[Step](), reach
        self.inputs = self._new_lines(inputs)

    def mix(self, lines: Sequence[Line], weights: np.ndarray) -> list[Line]:
        """The product of a matrix (results, lines) with the lines."""
        results = self._new_lines(len(weights))
        for start in range(0, len(weights), MAX_MIXED):
            some = slice(start, start + MAX_MIXED)
            self._steps.append(Step(Kind.MIX, results[some], lines, weights[some].T.ravel()))
        return results

    def mix_pairs(self, kind: Kind, pairs: Sequence[tuple[Line, Line]], weights: np.ndarray) -> list[Line]:
        """The product of a matrix (results, pairs) with the pairs' sums, or with their differences."""
        results = self._new_lines(len(weights))
        self._steps.append(Step(kind, results, _flat(pairs), weights.T.ravel()))
        return results

    def butterflies(self, pairs: Sequence[tuple[Line, Line]]) -> tuple[list[Line], list[Line]]:
        """The pairs' sums, and their differences."""
        results = self._new_lines(2 * len(pairs))
        self._steps.append(Step(Kind.BUTTERFLY, results, _flat(pairs), np.empty(0)))
        return results[::2], results[1::2]

    def lift(self, lines: Sequence[Line], update: np.ndarray, predict: np.ndarray) -> list[Line]:
        """The first three of seven lines gain `update` times the other four, which then gain `predict` times those."""
        results = self._new_lines(len(lines))
        self._steps.append(Step(Kind.LIFT, results, lines, np.concatenate([update.T.ravel(), predict.T.ravel()])))
        return results

    def finish(self, outputs: Sequence[Line]) -> np.ndarray:
        """The program: how many numbers its code takes, that code, and then each step's weights."""
        kept = {line.number for step in self._steps for line in step.operands if line.up}
        period = 1 + max(line.up for step in self._steps for line in step.operands)
        slots, count = self._allocate(outputs, kept, period)
        plane_slots, plane_count = self._allocate(outputs, set(), period)  # for when a line holds all the rows

        def encoded(lines: Sequence[Line]) -> list[int]:
            return [len(lines), *_flat((slots[n], n in kept, plane_slots[n], up, right) for n, up, right in lines)]

        code = [count, plane_count, period, *encoded(self.inputs), *encoded(outputs), len(self._steps)]
        for step, extent in zip(self._steps, self._extents(outputs), strict=True):
            code += [step.kind, *extent, len(step.weights)]
            code += encoded(step.results) + encoded(step.operands)
        return np.concatenate([[1 + len(code)], code, *(step.weights for step in self._steps)])

    def _new_lines(self, count: int) -> list[Line]:
        return [Line(next(self._numbers)) for _ in range(count)]

    def _extents(self, outputs: Sequence[Line]) -> list[tuple[int, int]]:
        """The first row in which each step is needed, and how many more columns it makes than the outputs have."""
        needs, extents = {line.number: (self._reach - 1, 0) for line in outputs}, []
        for step in reversed(self._steps):
            rows, margins = zip(*(needs[line.number] for line in step.results), strict=True)
            extents.append((first := min(rows), margin := max(margins)))
            for number, up, right in step.operands:
                row, columns = needs.get(number, (first, 0))
                needs[number] = min(row, first - up), max(columns, margin + right)
        return extents[::-1]

    def _allocate(self, outputs: Sequence[Line], kept: set[int], period: int) -> tuple[dict[int, int], int]:
        """Each line's first slot of scratch memory, and their count. A line that later rows read has `period` slots.

        The others give theirs up after their last use, so that the work stays in the first-level cache.
        """
        last_use = {line.number: index for index, step in enumerate(self._steps) for line in step.operands}
        lasting = kept | {line.number for line in outputs}
        slots, free, count = dict[int, int](), list[int](), 0

        def place(lines: Sequence[Line]) -> None:
            nonlocal count
            for number in (line.number for line in lines):
                if free and number not in kept:
                    slots[number] = free.pop()
                else:
                    slots[number], count = count, count + (period if number in kept else 1)

        place(self.inputs)
        for index, step in enumerate(self._steps):
            numbers = {line.number for line in step.operands} - lasting
            spent = sorted(slots[number] for number in numbers if last_use[number] == index)
            is_in_place = step.kind == Kind.LIFT  # it reads all its operands before it writes
            free += spent if is_in_place else []
            place(step.results)
            free += [] if is_in_place else spent
        return slots, count


def _flat(groups: Iterable[Iterable]) -> list:
    return list(itertools.chain.from_iterable(groups))
