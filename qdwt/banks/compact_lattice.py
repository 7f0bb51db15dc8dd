"""The lattice factorisation of the real compact frame, which is tight whatever its parameters are.

An isometry takes each block of 2×2 pixels to seven channels. Then each of six stages delays a subspace of the channels
by one block, down and across in turn. A delay keeps the energy, so the whole is a tight frame of 8×8 taps. It does
nothing to a constant image either, so the lowpass keeps Haar's gain and the bands their zero mean.

Each of these seven factors is given by three orthonormal vectors: where Haar's three bands go, or the smaller one of
the two subspaces that a stage separates. The parameters turn those vectors away from the ones of `"compact"`. Layers
and coefficients store parameters, so their meaning must never change.
"""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qdwt.banks.archives import open_archive
from qdwt.banks.projection import Array

VERSION = 1
CHANNELS, SIDE = 7, 8
#: Each stage's axis (0 is down, 1 is across), and the dimension of the subspace that it delays.
AXES, DELAYED = (0, 1, 0, 1, 0, 1), (3, 3, 3, 4, 4, 4)
#: Each of a factor's three vectors can turn in four directions.
PARAMETER_LAYOUT = (1 + len(AXES), 3, 4)
PARAMETERS = int(np.prod(PARAMETER_LAYOUT))

#: Haar's lowpass and bands on a block's pixels, taken row by row.
HAAR = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]) / 2


class Stage(NamedTuple):
    """Along `axis`, the part of the channels in `delayed` is taken from the next block, and that in `rest` stays.

    Both hold orthonormal columns: (7, r) and (7, 7 - r).
    """

    axis: int
    delayed: np.ndarray
    rest: np.ndarray


class Anchor(NamedTuple):
    """The lattice at zero parameters, as `lattice_taps` reads it: numpy arrays, or tensors like the parameters."""

    vectors: Any  # (7, 3, 7): each factor's three vectors
    turns: Any  # (7, 3, 4, 7): the directions in which each can turn
    low: Any  # (7, 64): Haar's lowpass in channel 0, as flat taps
    bands: Any  # (3, 64): Haar's bands


def lattice_taps(parameters: Array, xp: Any = np, anchor: Anchor | None = None) -> Array:
    """The taps (7, 8, 8) for a vector of `PARAMETERS` numbers. Near zero, each is an angle in radians.

    With `xp=torch` it is differentiable. To be compiled or exported, it must be given `named_anchor()` as tensors.
    """
    if anchor is None:
        anchor = named_anchor() if xp is np else Anchor(*map(parameters.new_tensor, named_anchor()))  # type: ignore[attr-defined]
    vectors = turned(parameters, anchor)
    projectors = vectors.swapaxes(1, 2) @ vectors
    taps = anchor.low + vectors[0].T @ anchor.bands
    for stage, (axis, dimension) in enumerate(zip(AXES, DELAYED, strict=True), 1):
        late = delayed(taps, axis, SIDE, xp)
        inside, outside = (late, taps) if dimension == PARAMETER_LAYOUT[1] else (taps, late)
        taps = outside + projectors[stage] @ (inside - outside)
    return taps.reshape(CHANNELS, SIDE, SIDE)


def lattice_stages(parameters: np.ndarray) -> tuple[np.ndarray, tuple[Stage, ...]]:
    """The same filters as factors: the isometry (7, 4) of a block's pixels, taken row by row, and the six stages."""
    first, *others = turned(parameters, named_anchor())
    stages = []
    for axis, dimension, vectors in zip(AXES, DELAYED, others, strict=True):
        three, four = vectors.T, np.linalg.qr(vectors.T, "complete")[0][:, len(vectors) :]
        stages.append(Stage(axis, three, four) if dimension == len(vectors) else Stage(axis, four, three))
    return np.column_stack([np.eye(CHANNELS)[0], *first]) @ HAAR, tuple(stages)


def delayed(taps: Array, axis: int, side: int, xp: Any = np) -> Array:
    """Flat taps (..., side²), one block further along `axis`. Their last block there must be empty."""
    return xp.roll(taps, 2 if axis else 2 * side, -1)


def haar_taps(side: int) -> np.ndarray:
    """Haar's four filters in the first block of flat taps: (4, side²)."""
    return np.pad(HAAR.reshape(4, 2, 2), ((0, 0), (0, side - 2), (0, side - 2))).reshape(4, -1)


def turned(parameters: Array, anchor: Anchor) -> Array:
    """Each factor's vectors (7, 3, 7) after three Householder reflections, which at zero only change their signs.

    A reflection's normal is one vector plus a step at right angles to it, so it is never shorter than 1.
    """
    steps = (parameters.reshape(*PARAMETER_LAYOUT, 1) * anchor.turns).sum(2)
    normals = anchor.vectors + steps / 2
    normals = normals / (normals * normals).sum(2)[..., None] ** 0.5
    reflections = 2 * normals[..., None] * normals[..., None, :]
    vectors = anchor.vectors
    for index in range(PARAMETER_LAYOUT[1]):
        vectors = vectors @ reflections[:, index] - vectors
    return vectors


def anchor_at(bases: np.ndarray) -> Anchor:
    """The anchor for seven orthogonal matrices (7, 7, 7), whose first three rows are the factors' vectors.

    A stage's vectors turn towards the other four rows. The first matrix ends with the lowpass's channel, which the
    bands must keep out of; there each vector turns towards the next one instead.
    """
    vectors, turns = bases[:, :3].copy(), np.repeat(bases[:, None, 3:], 3, axis=1)
    turns[0, :, -1] = np.roll(vectors[0], -1, axis=0)
    haar = haar_taps(SIDE)
    return Anchor(vectors, turns, np.outer(np.eye(CHANNELS)[0], haar[0]), haar[1:])


@functools.cache
def named_anchor() -> Anchor:
    """The lattice of `"compact"`. Its arrays are shared: copy them before any change."""
    return anchor_at(stored("compact.npz", "bases"))


def stored(file: str, name: str) -> np.ndarray:
    """An array from one of the package's files that `scripts.design_compact` wrote."""
    path = Path(__file__).with_name(file)
    with open_archive(path, "wavelet") as arrays:
        if arrays["version"] != VERSION:
            raise ValueError(f"its version is {arrays['version']}, not {VERSION}; reinstall qdwt")
        return arrays[name]
