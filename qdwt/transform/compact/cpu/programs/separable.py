"""A separable wavelet, across and then down: 8n multiply-adds for a block of four pixels, where 2-D taps take 4n²."""

import numpy as np

from qdwt.transform.compact.cpu.programs.builder import Builder, Line, Pair, Program


def programs(taps: np.ndarray) -> tuple[Program, Program]:
    """For a lowpass and a highpass (2, n), or a lowpass alone (1, n)."""
    return _analysis(taps), _synthesis(taps)


def is_haar(taps: np.ndarray) -> bool:
    """To the precision of the taps, which is that of the images."""
    haar = np.sqrt(0.5) * np.array([[1, 1], [1, -1]])[: len(taps)]
    return taps.shape == haar.shape and bool(np.abs(taps - haar).max() < 5 * np.finfo(taps.dtype).eps)


def _analysis(taps: np.ndarray) -> Program:
    program = Builder(4)

    def split(phases: Pair, axis: int) -> list[Line]:
        return program.mix([phases[u % 2].ahead(axis, u // 2) for u in range(taps.shape[1])], taps)

    top_left, top_right, bottom_left, bottom_right = program.inputs
    top, bottom = split((top_left, top_right), 1), split((bottom_left, bottom_right), 1)
    return program.finish([line for rows in zip(top, bottom, strict=True) for line in split(rows, 0)])


def _synthesis(taps: np.ndarray) -> Program:
    count, reach = len(taps), taps.shape[1] // 2
    program, by_phase = Builder(count * count), taps.reshape(count, reach, 2)[:, ::-1].reshape(-1, 2).T

    def merge(bands: list[Line], axis: int) -> list[Line]:
        return program.mix([line.ahead(axis, k) for line in bands for k in range(reach)], by_phase)

    across = [merge(program.inputs[down::count], 1) for down in range(count)]
    (top_left, bottom_left), (top_right, bottom_right) = (merge([*lines], 0) for lines in zip(*across, strict=True))
    return program.finish([top_left, top_right, bottom_left, bottom_right])
