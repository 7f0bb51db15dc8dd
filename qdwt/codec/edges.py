"""A correction along the four sides of a smooth picture.

Such a picture needs few coefficients, and most of them go to the margin, where it bends round to its opposite side.
Their rounding would leave the outermost pixels far worse than the rest. So a file may hold what each outermost line
lacks, as a cosine series, and the decoder adds that, fading inwards.
"""

from collections.abc import Iterator

import numpy as np
from scipy.fft import dct, idct

from qdwt.codec.container import DecodeError
from qdwt.codec.deflated import pack_numbers, unpack_numbers, unzigzag, zigzag

_SIDES = 4
_OCTAVE = 4  # steps of the correction's own quantiser
_MAX_DEPTH, _MAX_FINENESS = 64, 255
_DEPTHS = 2, 4, 8, 16, 32
_ROUNDING = 0.35  # added to a term's size before it is rounded down


def sides(planes: np.ndarray) -> list[np.ndarray]:
    """Views of (..., H, W) from the top, bottom, left and right, each (..., distance from the side, place along it)."""
    turned = planes.swapaxes(-1, -2)
    return [planes, planes[..., ::-1, :], turned, turned[..., ::-1, :]]


def add_edges(colours: np.ndarray, section: bytes) -> None:
    """Correct (colours, H, W), in steps, in place."""
    count, longest = len(colours), max(colours.shape[1:])
    numbers = unpack_numbers(section, 2 + _SIDES * count * longest, "edge correction")
    if len(numbers) % (_SIDES * count) != 2 or not 0 < numbers[0] <= _MAX_DEPTH or numbers[1] > _MAX_FINENESS:
        raise DecodeError("the edge correction is damaged: its numbers are not a depth, a fineness and whole terms")
    depth, fineness = map(int, numbers[:2])
    terms = np.zeros((longest, _SIDES, count))
    terms.flat[: len(numbers) - 2] = unzigzag(numbers[2:]) * _step(fineness)
    for view, series in zip(sides(colours), terms.transpose(1, 2, 0), strict=True):
        _add_line(view, series[:, : view.shape[2]], depth)


def corrections(shortfall: np.ndarray) -> Iterator[bytes]:
    """Ever finer sections for colours that lack `shortfall`: (colours, H, W), in steps."""
    depth = min(_DEPTHS, key=lambda depth: sum(_left_over(view, depth) for view in sides(shortfall)))
    lines = [view[:, 0].astype(float) for view in sides(shortfall)]
    for fineness in range(0, _MAX_FINENESS + 1, _OCTAVE // 2):
        terms = np.zeros((max(shortfall.shape[1:]), _SIDES, len(shortfall)), np.int64)
        ends = np.zeros((len(shortfall), shortfall.shape[1], 2))  # what the top and bottom add to the outer columns
        for side, line in enumerate(lines):
            series = dct(line if side < 2 else line - ends[..., side - 2], norm="ortho") / _step(fineness)
            series = np.trunc(series + np.copysign(_ROUNDING, series))
            terms[: line.shape[1], side] = series.T
            if side < 2:
                added = idct(series * _step(fineness), norm="ortho")[:, None, [0, -1]]
                view = sides(ends)[side][:, :depth]
                view += _fade(depth)[: view.shape[1]] * added
        if np.abs(terms).max() >> 31:
            return
        if (used := np.flatnonzero(terms.any((1, 2)))).size:
            yield pack_numbers(np.concatenate([[depth, fineness], zigzag(terms[: used[-1] + 1].ravel())]))


def _step(fineness: int) -> float:
    return 2 ** (-fineness / _OCTAVE)


def _fade(depth: int) -> np.ndarray:
    return (1 - np.arange(depth)[:, None] / depth) ** 2


def _add_line(view: np.ndarray, series: np.ndarray, depth: int) -> None:
    view[:, :depth] += _fade(depth)[: view.shape[1]] * idct(series, norm="ortho")[:, None]


def _left_over(view: np.ndarray, depth: int) -> float:
    """The squared error near a side once its outermost line is right."""
    near = view[:, : max(_DEPTHS)].astype(float)
    near[:, :depth] -= _fade(depth)[: near.shape[1]] * near[:, :1]
    return np.square(near).sum()
