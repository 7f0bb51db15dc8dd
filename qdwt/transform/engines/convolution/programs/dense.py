"""Programs that multiply by every tap. They serve any filters, such as those that are being learnt."""

import functools
import math

import numpy as np

from qdwt.transform.engines.convolution.programs.builder import Builder, Line


def programs(taps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    analysis, synthesis = (np.concatenate([code, taps.ravel()[order]]) for code, order in templates(taps.shape))
    return analysis, synthesis


@functools.cache
def templates(shape: tuple[int, ...]) -> list[tuple[np.ndarray, np.ndarray]]:
    """For both directions: the code for taps of this shape, and which tap each of its weights is."""
    size = math.prod(shape)
    indices = np.arange(size).reshape(shape)
    return [(numbers[:-size], numbers[-size:].astype(int)) for numbers in (_analysis(indices), _synthesis(indices))]


def pixel(block: list[Line], reach: int, row: int, column: int) -> Line:
    """The samples under one tap, from the four lines of a block's pixels."""
    return block[2 * (row % 2) + column % 2].moved(up=reach - 1 - row // 2, right=column // 2)


def _analysis(taps: np.ndarray) -> np.ndarray:
    count, side, _ = taps.shape
    program = Builder(4, side // 2)
    pixels = [pixel(program.inputs, side // 2, row, column) for row, column in np.ndindex(side, side)]
    return program.finish(program.mix(pixels, taps.reshape(count, -1)))


def _synthesis(taps: np.ndarray) -> np.ndarray:
    count, reach = len(taps), taps.shape[1] // 2
    program = Builder(count, reach)
    lines = [program.inputs[j].moved(up, reach - 1 - left) for j, up, left in np.ndindex(count, reach, reach)]
    by_pixel = taps.reshape(count, reach, 2, reach, 2).transpose(2, 4, 0, 1, 3)
    return program.finish(program.mix(lines, by_pixel.reshape(4, -1)))
