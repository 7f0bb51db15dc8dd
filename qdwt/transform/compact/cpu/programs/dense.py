"""Programs that multiply by every tap. They serve any filters, such as those that are being learnt."""

import functools
import math

import numpy as np

from qdwt.transform.compact.cpu.programs.assembler import assemble
from qdwt.transform.compact.cpu.programs.builder import Builder


def programs(taps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    analysis, synthesis = (np.concatenate([code, taps.ravel()[order]]) for code, order in templates(taps.shape))
    return analysis, synthesis


@functools.cache
def templates(shape: tuple[int, ...]) -> list[tuple[np.ndarray, np.ndarray]]:
    """For both directions: the code for taps of this shape, and which tap each of its weights is."""
    size = math.prod(shape)
    indices = np.arange(size).reshape(shape)
    return [(numbers[:-size], numbers[-size:].astype(int)) for numbers in (_analysis(indices), _synthesis(indices))]


def _analysis(taps: np.ndarray) -> np.ndarray:
    count, side, _ = taps.shape
    program = Builder(4)
    pixels = [program.inputs[u % 2 * 2 + v % 2].ahead(0, u // 2).ahead(1, v // 2) for u, v in np.ndindex(side, side)]
    return assemble(program, program.mix(pixels, taps.reshape(count, -1)))


def _synthesis(taps: np.ndarray) -> np.ndarray:
    count, reach = len(taps), taps.shape[1] // 2
    program = Builder(count)
    lines = [program.inputs[j].ahead(0, down).ahead(1, right) for j, down, right in np.ndindex(count, reach, reach)]
    by_pixel = taps.reshape(count, reach, 2, reach, 2)[:, ::-1, :, ::-1].transpose(2, 4, 0, 1, 3)
    return assemble(program, program.mix(lines, by_pixel.reshape(4, -1)))
