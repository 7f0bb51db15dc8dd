"""Any level's programs without the subsampling: a block of 2×2 pixels starts at every pixel.

The pixels are then one line, and the next block of the decimated program is two positions further on.
"""

import numpy as np

from qdwt.transform.compact.cpu.programs.builder import Kind, Line, Program, Step

_CORNERS = list(np.ndindex(2, 2))


def analysis(program: Program) -> Program:
    pixels = program.inputs[0]
    corners = {line.number: Line(pixels.number, *at) for line, at in zip(program.inputs, _CORNERS, strict=True)}
    return Program([pixels], _spread(program, corners), program.outputs)


def synthesis(program: Program) -> Program:
    """Each pixel is the sum of what it gets as a corner of four blocks."""
    pixels = Line(1 + max(line.number for step in program.steps for line in step.results))
    corners = [Line(line.number, *at) for line, at in zip(program.outputs, _CORNERS[::-1], strict=True)]
    return Program(program.inputs, [*_spread(program, {}), Step(Kind.MIX, [pixels], corners, np.ones(4))], [pixels])


def _spread(program: Program, replaced: dict[int, Line]) -> list[Step]:
    def moved(line: Line) -> Line:
        return replaced.get(line.number, Line(line.number)).ahead(0, 2 * line.down).ahead(1, 2 * line.right)

    return [step._replace(operands=[*map(moved, step.operands)]) for step in program.steps]
