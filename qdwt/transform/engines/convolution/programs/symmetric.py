"""Programs for filters that a mirror only permutes, which take about a quarter of the multiplications.

The sum and the difference of two filters that are mirror images are each even or odd on both axes. Such a filter needs
only one quadrant of its taps, applied to sums or differences of mirrored samples.
"""

from collections.abc import Sequence

import numpy as np

from qdwt.transform.engines.convolution.programs.builder import Builder, Kind, Line
from qdwt.transform.engines.convolution.programs.dense import pixel

#: The steps for filters that are even across and for odd ones, with the counts of results that kernel/steps.h offers.
_FOLDS = {Kind.MIX_SUMS: (3, 5), Kind.MIX_DIFFERENCES: (2, 3)}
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
    fits = (len(group) in counts for pair in groups for group, counts in zip(pair, _FOLDS.values(), strict=True))
    if not ((is_even | is_odd).all() and all(fits)):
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
    for rows, by_parity in zip(program.butterflies(mirrored_rows), groups, strict=True):
        samples = [[rows[2 * row + v % 2].moved(right=v // 2) for v in range(side)] for row in range(reach)]
        mirrored = [(row[v], row[-1 - v]) for row in samples for v in range(reach)]
        for kind, group in zip(_FOLDS, by_parity, strict=True):
            weights = filters[group, :reach, :reach].reshape(len(group), -1)
            lines.update(zip(group, program.mix_pairs(kind, mirrored, weights), strict=True))
    return program.finish(_with_butterflies(program, [lines[j] for j in range(count)], pairs))


def _synthesis(filters: np.ndarray, is_odd: np.ndarray, pairs: list[tuple[int, int]]) -> np.ndarray:
    """It works on the Haar transform of each block, since those four parts of a filter are again even or odd.

    Mirrored rows are folded before the multiplications. Mirrored columns share a product, which is then used twice.
    """
    count, reach = len(filters), filters.shape[1] // 2
    program = Builder(count, reach)
    lines = _with_butterflies(program, program.inputs, pairs)
    parts = np.einsum("ar,bp,jurvp->jabuv", _BUTTERFLY, _BUTTERFLY, filters.reshape(count, reach, 2, reach, 2)) / 4
    terms: list[list[tuple[Line, np.ndarray]]] = [[], []]  # for Haar's two parts down, with weights for both phases
    for across in 0, 1:
        rows: list[list[tuple[Line, np.ndarray]]] = [[], []]
        for j in np.flatnonzero(is_odd[:, 1] == across):
            down = int(is_odd[j, 0])
            for a, folded in zip((down, 1 - down), _folded_rows(program, lines[j], reach), strict=True):
                rows[a] += [(line, parts[j, a, :, u]) for u, line in enumerate(folded)]
        columns = [(across, v) for v in range((reach + 1) // 2)] + [(1 - across, v) for v in range(reach // 2)]
        for a in 0, 1:
            products = _mixed(program, [(line, weights[*zip(*columns, strict=True)]) for line, weights in rows[a]])
            for line, (b, v) in zip(products, columns, strict=True):
                terms[a].append((line.moved(right=reach - 1 - v), _BUTTERFLY[b]))
                if v < reach // 2:
                    terms[a].append((line.moved(right=v), _BUTTERFLY[b] * (1 if b == across else -1)))
    top, bottom = program.butterflies(list(zip(*(_mixed(program, some) for some in terms), strict=True)))
    return program.finish(top + bottom)


def _folded_rows(program: Builder, line: Line, reach: int) -> tuple[list[Line], list[Line]]:
    """The sums of mirrored rows, with the middle row if there is one, and their differences."""
    sums, differences = program.butterflies([(line.moved(u), line.moved(reach - 1 - u)) for u in range(reach // 2)])
    return sums + [line.moved(reach // 2)] * (reach % 2), differences


def _mixed(program: Builder, terms: Sequence[tuple[Line, np.ndarray]]) -> list[Line]:
    """`Builder.mix` of lines that each come with their weights."""
    return program.mix([line for line, _ in terms], np.column_stack([weights for _, weights in terms]))


def _with_butterflies(program: Builder, lines: Sequence[Line], pairs: list[tuple[int, int]]) -> list[Line]:
    """The lines, with the sum and the difference of each pair in its places."""
    mixed = list(lines)
    sums, differences = program.butterflies([(lines[j], lines[twin]) for j, twin in pairs]) if pairs else ([], [])
    for (j, twin), total, difference in zip(pairs, sums, differences, strict=True):
        mixed[j], mixed[twin] = total, difference
    return mixed
