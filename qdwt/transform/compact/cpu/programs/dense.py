"""Programs that multiply by every tap. They serve any filters, such as those that are being learnt."""

import functools
import math

import numpy as np

from qdwt.transform.compact.cpu.programs.assembler import assemble_all
from qdwt.transform.compact.cpu.programs.builder import Builder, Program


def code(taps: np.ndarray) -> np.ndarray:
    """The assembled programs. Only their weights depend on the values of the taps."""
    numbers, places, order = template(taps.shape)
    numbers = numbers.copy()
    numbers[places] = taps.ravel()[order]
    return numbers


@functools.cache
def template(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The code for taps of this shape, where its weights are, and which tap each of those is. Analysis comes first."""
    marks = -1 - np.arange(math.prod(shape)).reshape(shape)  # no other number in the code is negative
    numbers = assemble_all(_analysis(marks), _synthesis(marks))
    places = np.flatnonzero(numbers < 0)
    return numbers, places, -1 - numbers[places].astype(int)


def _analysis(taps: np.ndarray) -> Program:
    count, side, _ = taps.shape
    program = Builder(4)
    pixels = [program.inputs[u % 2 * 2 + v % 2].ahead(0, u // 2).ahead(1, v // 2) for u, v in np.ndindex(side, side)]
    return program.finish(program.mix(pixels, taps.reshape(count, -1)))


def _synthesis(taps: np.ndarray) -> Program:
    count, reach = len(taps), taps.shape[1] // 2
    program = Builder(count)
    lines = [program.inputs[j].ahead(0, down).ahead(1, right) for j, down, right in np.ndindex(count, reach, reach)]
    by_pixel = taps.reshape(count, reach, 2, reach, 2)[:, ::-1, :, ::-1].transpose(2, 4, 0, 1, 3)
    return program.finish(program.mix(lines, by_pixel.reshape(4, -1)))
