"""The lattice factorisation of the complex compact frame, in which every channel is even or odd on each axis.

An isometry takes each block of 2×2 pixels to 13 channels. A stage works along one axis, where five channels are odd.
It pairs them with five even ones of the same parity on the other axis, delays each pair's difference, turns the odd
channels, and delays everything but each pair's sum. That adds four taps, and keeps the energy and every parity.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from qdwt.banks.compact_lattice import delayed, stored


class MirrorLattice(NamedTuple):
    """The factors in the parity basis: numpy arrays, or tensors with any leading dimensions.

    The stages go down and across in turn. Their columns are orthogonal, and of length √2.
    """

    entry: Any  # (13, 4), for a block's pixels taken row by row
    differences: Any  # (stages, 13, 5)
    sums: Any  # (stages, 13, 5)

    def taps(self, xp: Any = np) -> Any:
        """The filters (13, n, n) in the parity basis, where n = 2 + 2 × stages for an even number of stages."""
        stages = self.sums.shape[-3]
        side = 2 + 2 * stages
        taps = xp.zeros((*self.entry.shape[:-1], side * side), dtype=self.entry.dtype)
        taps[..., [0, 1, side, side + 1]] = self.entry
        for stage in range(stages):
            axis, differences, sums = stage % 2, self.differences[..., stage, :, :], self.sums[..., stage, :, :]
            taps = taps + _projector(differences) @ (delayed(taps, axis, side, xp) - taps)
            late = delayed(taps, axis, side, xp)
            taps = late + _projector(sums) @ (taps - late)
        return taps.reshape(*taps.shape[:-1], side, side)


def _projector(columns: Any) -> Any:
    return columns @ columns.swapaxes(-2, -1) / 2


@functools.cache
def complex_lattice() -> MirrorLattice:
    """The factors of `"compact-complex"`, read-only."""
    return MirrorLattice(*(stored("compact-complex.npz", name) for name in MirrorLattice._fields))
