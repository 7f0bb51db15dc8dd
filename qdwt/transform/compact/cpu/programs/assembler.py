"""From a program's steps to the numbers that `Program` in kernel/program.h reads: when and where each step works."""

import itertools
from collections.abc import Sequence

import numpy as np

from qdwt.transform.compact.cpu.programs import undecimated
from qdwt.transform.compact.cpu.programs.builder import Kind, Line, Program, Step

_IN_PLACE = Kind.LIFT, Kind.COUPLE_BOTH  # they read all their operands before they write


def assemble_all(analysis: Program, synthesis: Program) -> np.ndarray:
    """Both programs and then their undecimated forms, each after the count of its numbers."""
    programs = analysis, synthesis, undecimated.analysis(analysis), undecimated.synthesis(synthesis)
    return np.concatenate([part for numbers in map(_assemble, programs) for part in ([len(numbers)], numbers)])


def _assemble(program: Program) -> np.ndarray:
    """How many numbers the code takes, that code, and then each step's weights."""
    steps, lags = program.steps, _lags(program)
    ups = [[lags[step.results[0].number] - lags[number] - down for number, down, _ in step.operands] for step in steps]
    operands = [line for step in steps for line in step.operands]
    kept = {line.number for line, up in zip(operands, itertools.chain(*ups), strict=True) if up}
    period = 1 + max(map(max, ups))
    slots, slot_count = _allocate(program, kept, period)
    plane_slots, plane_count = _allocate(program, set(), period)
    # Whole planes can be rotated in place if each is read at only one offset, of at most one block.
    rotates = len(set(operands)) == len({line.number for line in operands}) and all(d + r < 2 for _, d, r in operands)

    def encoded(lines: Sequence[Line], ups: Sequence[int] = ()) -> list[int]:
        fields = [
            (slots[number], number in kept, plane_slots[number], up, down, right)
            for (number, down, right), up in zip(lines, ups or [0] * len(lines), strict=True)
        ]
        return [len(lines), *itertools.chain(*fields)]

    furthest = {number: right for number, _, right in sorted(operands, key=lambda line: line.right) if right}

    def made(lines: Sequence[Line]) -> list[int]:
        overhangs = [(k, furthest[line.number]) for k, line in enumerate(lines) if line.number in furthest]
        return [*encoded(lines), len(overhangs), *itertools.chain(*overhangs)]

    line_count = len(program.inputs) + len(program.outputs) + sum(len(step.results) for step in steps) + len(operands)
    code = [slot_count, plane_count if rotates else 0, period, line_count]
    code += [*made(program.inputs), *encoded(program.outputs), len(steps)]
    for step, margin, step_ups in zip(steps, _margins(steps), ups, strict=True):
        code += [step.kind, lags[step.results[0].number], margin, len(step.weights)]
        code += made(step.results) + encoded(step.operands, step_ups)
    return np.concatenate([[1 + len(code)], code, *(step.weights for step in steps)])


def _lags(program: Program) -> dict[int, int]:
    """For each line, how many rows of input must have been read before its first row can be made."""
    lags = {line.number: 0 for line in program.inputs}
    for step in program.steps:
        lag = max(lags[line.number] + line.down for line in step.operands)
        lags |= {line.number: lag for line in step.results}
    return lags


def _margins(steps: Sequence[Step]) -> list[int]:
    """For each step, how many more columns it must make than the outputs have."""
    needs, margins = dict[int, int](), []
    for step in reversed(steps):
        margins.append(max(needs.get(line.number, 0) for line in step.results))
        for number, _, right in step.operands:
            needs[number] = max(needs.get(number, 0), margins[-1] + right)
    return margins[::-1]


def _allocate(program: Program, kept: set[int], period: int) -> tuple[dict[int, int], int]:
    """Each line's first slot of scratch memory, and their count. A line that is `kept` has a ring of `period` slots.

    The others give theirs up after their last use, so that the work stays in the first-level cache.
    """
    last_use = {line.number: index for index, step in enumerate(program.steps) for line in step.operands}
    lasting = kept | {line.number for line in program.outputs}
    slots, free, count = dict[int, int](), list[int](), 0

    def place(lines: Sequence[Line]) -> None:
        nonlocal count
        for line in lines:
            if free and line.number not in kept:
                slots[line.number] = free.pop()
            else:
                slots[line.number], count = count, count + (period if line.number in kept else 1)

    place(program.inputs)
    for index, step in enumerate(program.steps):
        numbers = {line.number for line in step.operands} - lasting
        spent = sorted(slots[number] for number in numbers if last_use[number] == index)
        free += spent if step.kind in _IN_PLACE else []
        place(step.results)
        free += [] if step.kind in _IN_PLACE else spent
    return slots, count
