"""The complex frame by its symmetry: about 380 multiply-adds for a block of four pixels, where its taps take 2548.

Each of the 13 channels of its lattice is even (e) or odd (o), down and across. No matrix mixes different parities:

                  even across   odd across
    even down        5 ee          3 eo          A stage down the image works on each column of this table,
    odd down         3 oe          2 oo          and a stage across it on each row. Those are its two groups.

In a group, each odd channel is coupled with an even one: the two become their sum and their difference, a butterfly
(><). The even channels that are left over are singles. Here is the larger group, going through a stage down the image
and into the next one across it. M is a matrix, and z a delay by one block:

             first                          second                          first coupling
             coupling                       coupling                        of the next stage
    3 ee ──┐    ┌── sums ──────┐    ┌─ M ─┐    ┌── sums ──────┐    ┌─ ee ─┬─ M ── >< with the other group's eo
           ├ >< ┤              ├ >< ┤     ├ >< ┤              ├ >< ┤      │
    3 oe ──┘    └── diffs ─ z ─┘    └─────┘    └── diffs ─ z ─┘    └─ oe ─│─ M ── >< with the other group's oo
    2 ee ─────────── singles ───────────────────────────── z ─────────────┘
                            └────── _recoupled ──────────────┘└───────────── _regrouped ─────────────┘

A coupling may pair the odd channels in any basis, if the even ones are turned to match. So only one side of each
butterfly needs a matrix, and none is larger than 5×5. The adjoint is the same with each stage's couplings swapped.

To find those matrices, each line comes with its functional: the row vector that makes it from the lattice's channels.
M is then the functionals that the next coupling wants, times the inverse of those that the lines have.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qdwt.banks.compact import PARITIES, TO_PARITY_BASIS
from qdwt.banks.mirror_lattice import MirrorLattice
from qdwt.transform.compact.cpu.programs.builder import Builder, Kind, Line, Pair, Program

_BANDS = TO_PARITY_BASIS.T
#: The bands that are mirror images of each other. Their sums and differences have parities, as the other bands do.
_TWINS = [(j, k) for j, k in np.argwhere(np.abs(_BANDS) @ np.abs(_BANDS.T)) if j < k]
_IS_ODD = np.array(PARITIES).T < 0


class Stage(NamedTuple):
    """`first` and `second` take a functional of odd channels to that of the even ones that they are coupled with."""

    axis: int
    first: np.ndarray
    second: np.ndarray


class Group(NamedTuple):
    """The channels that share their parity on the axis that a stage leaves alone."""

    pairs: list[Pair]  # the sum and the difference of an even and an odd channel
    singles: list[Line]  # the even channels that have no partner
    evens: np.ndarray  # the functionals of the pairs' even channels, then those of the singles
    odds: np.ndarray


def programs(lattice: MirrorLattice) -> tuple[Program, Program]:
    stages = [
        Stage(k % 2, -_coupling(differences, k % 2), _coupling(sums, k % 2))
        for k, (differences, sums) in enumerate(zip(lattice.differences, lattice.sums, strict=True))
    ]
    adjoint = [Stage(axis, -second, -first) for axis, first, second in reversed(stages)]
    return _analysis(lattice.entry, stages), _synthesis(lattice.entry, adjoint)


def _coupling(vectors: np.ndarray, axis: int) -> np.ndarray:
    """From columns that are each an odd channel plus its even partner."""
    return (vectors * _IS_ODD[axis, :, None]) @ (vectors * ~_IS_ODD[axis, :, None]).T


def _analysis(entry: np.ndarray, stages: Sequence[Stage]) -> Program:
    program, starts = Builder(4), _starts(stages[0])
    lines = iter(program.mix(program.inputs, np.concatenate([_functionals(group) for group in starts]) @ entry))
    groups = [
        Group([(next(lines), next(lines)) for _ in odds], [next(lines) for _ in evens[len(odds) :]], evens, odds)
        for _, _, evens, odds in starts
    ]
    channels, functionals = [], []
    for pairs, singles, evens, odds in _run(program, groups, stages):
        even_lines, odd_lines = zip(*program.butterflies(pairs), strict=True)
        channels += [*even_lines, *singles, *odd_lines]
        functionals += [2 * evens[: len(odds)], evens[len(odds) :], 2 * odds]
    wanted = _BANDS.copy()
    for j, k in _TWINS:
        wanted[j], wanted[k] = (_BANDS[j] + _BANDS[k]) / 2, (_BANDS[j] - _BANDS[k]) / 2
    folded = _converted(program, channels, np.concatenate(functionals), wanted)
    return program.finish(_with_twins_folded(program, folded))


def _synthesis(entry: np.ndarray, stages: Sequence[Stage]) -> Program:
    program, given = Builder(len(_BANDS)), _BANDS.copy()
    for j, k in _TWINS:
        given[j], given[k] = _BANDS[j] + _BANDS[k], _BANDS[j] - _BANDS[k]
    folded, groups = _with_twins_folded(program, program.inputs), []
    for _, _, evens, odds in _starts(stages[0]):
        even_lines, odd_lines = (_converted(program, folded, given, wanted) for wanted in (evens, odds))
        pairs = program.butterflies(list(zip(even_lines, odd_lines, strict=False)))
        groups.append(Group(pairs, even_lines[len(odds) :], evens, odds))
    groups = _run(program, groups, stages)
    lines = [line for group in groups for some in (*group.pairs, group.singles) for line in some]
    functionals = np.concatenate([_functionals(group) for group in groups])
    return program.finish(program.mix(lines, entry.T @ _inverse(functionals)))


def _run(program: Builder, groups: list[Group], stages: Sequence[Stage]) -> list[Group]:
    """All the stages, from groups that have been through the first coupling."""
    for number, (axis, first, second) in enumerate(stages):
        if number:
            groups = _regrouped(program, groups[0], groups[1], first)
        groups = [_recoupled(program, group, axis, second) for group in groups]
    return groups


def _recoupled(program: Builder, group: Group, axis: int, coupling: np.ndarray) -> Group:
    """A stage's first delay, its second coupling, and its second delay."""
    count, pairs = len(group.pairs), [(total, difference.ahead(axis)) for total, difference in group.pairs]
    evens, odds = 2 * group.odds @ coupling, 2 * group.odds
    pairs, _ = program.couple(Kind.COUPLE_BOTH, pairs, evens @ _inverse(2 * group.evens[:count]), pairs)
    return Group(
        [(total, difference.ahead(axis)) for total, difference in pairs],
        [line.ahead(axis) for line in group.singles],
        np.concatenate([evens, group.evens[count:]]),
        odds,
    )


def _regrouped(program: Builder, large: Group, small: Group, coupling: np.ndarray) -> list[Group]:
    """The first coupling of a stage on the other axis: of the even channels of both groups, and of their odd ones."""

    def coupled(kind: Kind, mixed: list[Pair], given: np.ndarray, passed: list[Pair], odds: np.ndarray) -> Group:
        evens = _completed(odds @ coupling)
        return Group(*program.couple(kind, mixed, evens @ _inverse(given), passed), evens, odds)

    large_sums, small_sums = (group.pairs + [(line, line) for line in group.singles] for group in (large, small))
    return [
        coupled(Kind.COUPLE_SUMS, large_sums, 2 * large.evens, small_sums, 2 * small.evens),
        coupled(Kind.COUPLE_DIFFERENCES, large.pairs, 2 * large.odds, small.pairs, 2 * small.odds),
    ]


def _starts(stage: Stage) -> list[Group]:
    """The functionals of the two groups for a first stage, without their lines."""
    is_odd, is_odd_there = _IS_ODD[stage.axis], _IS_ODD[1 - stage.axis]
    odds = (np.eye(len(PARITIES))[is_odd & chosen] for chosen in (~is_odd_there, is_odd_there))
    return [Group([], [], _completed(rows @ stage.first), rows) for rows in odds]


def _completed(functionals: np.ndarray) -> np.ndarray:
    """Functionals of one parity, followed by those that are missing for all the channels of that parity."""
    channels = np.eye(len(PARITIES))[[own == _parities(functionals[0]) for own in PARITIES]]
    missing = np.linalg.qr(channels @ functionals.T, "complete")[0][:, len(functionals) :]
    return np.concatenate([functionals, missing.T @ channels])


def _functionals(group: Group) -> np.ndarray:
    """Those of a group's lines: each pair's two, and then the singles'."""
    coupled, singles = np.split(group.evens, [len(group.odds)])
    return np.concatenate([*np.stack([coupled + group.odds, coupled - group.odds], 1), singles])


def _converted(program: Builder, lines: Sequence[Line], given: np.ndarray, wanted: np.ndarray) -> list[Line]:
    """The lines with the `wanted` functionals, each from those of its own parities."""
    results = dict[int, Line]()
    for parities in dict.fromkeys(map(_parities, wanted)):
        old, new = ([k for k, row in enumerate(rows) if _parities(row) == parities] for rows in (given, wanted))
        mixed = program.mix([lines[k] for k in old], wanted[new] @ _inverse(given[old]))
        results.update(zip(new, mixed, strict=True))
    return [results[k] for k in range(len(wanted))]


def _with_twins_folded(program: Builder, lines: Sequence[Line]) -> list[Line]:
    """The lines of the bands, with the sum and the difference of each two twins in their places."""
    folded = list(lines)
    for (j, k), pair in zip(_TWINS, program.butterflies([(lines[j], lines[k]) for j, k in _TWINS]), strict=True):
        folded[j], folded[k] = pair
    return folded


def _parities(functional: np.ndarray) -> tuple[int, int]:
    return PARITIES[np.abs(functional).argmax()]


def _inverse(functionals: np.ndarray) -> np.ndarray:
    """They are orthogonal, but their lengths differ so much that a general solver would lose digits."""
    return functionals.T / np.square(functionals).sum(1)
