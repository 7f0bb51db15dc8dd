"""Programs for filters that a mirror only permutes, which take about a quarter of the multiplications.

The sum and the difference of two filters that are mirror images are each even or odd on both axes. Such a filter needs
only one quadrant of its taps, applied to sums or differences of mirrored samples.
"""

from collections.abc import Sequence

import numpy as np

from qdwt.transform.engines.convolution.programs.builder import Builder, Line
from qdwt.transform.engines.convolution.programs.dense import pixel

#: How many filters may be (even, odd) across, among those with one parity down: kernel/steps.h has these `FOLD`s.
_FOLDS = (5, 3), (3, 2), (1, 1)
_TOLERANCE = 1e-13
_BUTTERFLY = np.array([[1, 1], [1, -1]])


def mirror_twins(taps: np.ndarray) -> np.ndarray:
    """For a mirror on each axis: which filter each one becomes, and whether it changes its sign. (2, 2, 1 + J)."""
    flat = taps.reshape(len(taps), -1)
    with np.errstate(all="ignore"):  # taps that are being learnt may have diverged
        products = np.stack([np.flip(taps, axis).reshape(flat.shape) @ flat.T for axis in (1, 2)])
        twins = np.abs(products / np.linalg.norm(flat, axis=1)).argmax(2)
    return np.stack([twins, np.take_along_axis(products, twins[..., None], 2)[..., 0] < 0], 1)


def programs(taps: np.ndarray, twins: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """None if the taps lack this symmetry."""
    pairs = [(j, int(twin)) for j, twin in enumerate(twins[0, 0]) if j < twin]
    filters = taps.copy()
    for j, twin in pairs:
        filters[j], filters[twin] = (taps[j] + taps[twin]) / 2, (taps[j] - taps[twin]) / 2
    is_even, is_odd = (
        np.stack([np.abs(filters - sign * np.flip(filters, axis)).max((1, 2)) < _TOLERANCE for axis in (1, 2)], 1)
        for sign in (1, -1)
    )
    groups = [[np.flatnonzero((is_odd == (down, across)).all(1)) for across in (0, 1)] for down in (0, 1)]
    if not (is_even | is_odd).all() or any((len(even), len(odd)) not in _FOLDS for even, odd in groups):
        return None
    return _analysis(filters, groups, pairs), _synthesis(filters, is_odd, pairs)


def _analysis(filters: np.ndarray, groups: list[list[np.ndarray]], pairs: list[tuple[int, int]]) -> np.ndarray:
    count, side, _ = filters.shape
    reach, lines = side // 2, dict[int, Line]()
    program = Builder(4, reach)
    mirrored_rows = [
        (pixel(program.inputs, reach, row, phase), pixel(program.inputs, reach, side - 1 - row, phase))
        for row, phase in np.ndindex(reach, 2)
    ]
    for rows, (even, odd) in zip(program.butterflies(mirrored_rows), groups, strict=True):
        samples = [[rows[2 * row + v % 2].moved(right=v // 2) for v in range(side)] for row in range(reach)]
        mirrored = [(row[v], row[-1 - v]) for row in samples for v in range(reach)]
        weights = (filters[group, :reach, :reach].reshape(len(group), -1) for group in (even, odd))
        lines.update(zip([*even, *odd], program.fold(mirrored, *weights, onto=()), strict=True))  # type: ignore[call-arg, misc]
    return program.finish(_with_butterflies(program, [lines[j] for j in range(count)], pairs))


def _synthesis(filters: np.ndarray, is_odd: np.ndarray, pairs: list[tuple[int, int]]) -> np.ndarray:
    """It makes the Haar transform of each block, since those four parts of a filter are again even or odd."""
    count, reach = len(filters), filters.shape[1] // 2
    program, half, haar = Builder(count, reach), (reach + 1) // 2, dict[tuple[int, int], Line]()
    parts = np.einsum("ar,bp,jurvp->jabuv", _BUTTERFLY, _BUTTERFLY, filters.reshape(count, reach, 2, reach, 2)) / 4
    if reach % 2:
        parts[..., reach // 2] /= 2  # the middle column is paired with itself
    for line, part, (down, across) in zip(
        _with_butterflies(program, program.inputs, pairs), parts, is_odd, strict=True
    ):
        sums, differences = program.butterflies([(line.moved(u), line.moved(reach - 1 - u)) for u in range(reach // 2)])
        middle = [line.moved(reach // 2)] * (reach % 2)
        for a, rows in (int(down), sums + middle), (1 - down, differences):
            mirrored = [(row.moved(right=reach - 1 - v), row.moved(right=v)) for row in rows for v in range(half)]
            places = (a, int(across)), (a, 1 - across)
            of_sums, of_differences = (part[place][: len(rows), :half].reshape(1, -1) for place in places)
            onto = [haar[place] for place in places if place in haar]
            haar.update(zip(places, program.fold(mirrored, of_sums, of_differences, onto), strict=True))
    top, bottom = program.butterflies([(haar[0, b], haar[1, b]) for b in (0, 1)])
    left, right = program.butterflies([(top[0], top[1]), (bottom[0], bottom[1])])
    return program.finish([left[0], right[0], left[1], right[1]])


def _with_butterflies(program: Builder, lines: Sequence[Line], pairs: list[tuple[int, int]]) -> list[Line]:
    """The lines, with the sum and the difference of each pair in its places."""
    mixed = list(lines)
    sums, differences = program.butterflies([(lines[j], lines[twin]) for j, twin in pairs]) if pairs else ([], [])
    for (j, twin), total, difference in zip(pairs, sums, differences, strict=True):
        mixed[j], mixed[twin] = total, difference
    return mixed
