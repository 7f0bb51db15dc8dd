"""What the networks see: integer features of the coefficients coded so far.

A level is a grid of cells, 4×4 samples each, with 12 coefficients a colour.
Features are (features, cells), and every neighbourhood wraps around.
"""

import itertools
from collections.abc import Iterable

import numpy as np

from qdwt.codec.model import ONE
from qdwt.codec.strips import strips, with_halo

PLANES = 12
FINE = 16  # the lowpass image is kept in sixteenths of a step
BEFORE, AFTER = 4, 18  # the features that a plane adds before and after it is coded

KERNEL_ONE = 4096


def compand(sixteenths: np.ndarray) -> np.ndarray:
    """About 32 log2(1 + |x| / 16), with the sign of x: the exponent and five mantissa bits of a float32."""
    shifted = (np.minimum(np.abs(sixteenths), 2**24 - 1 - FINE) + FINE).astype(np.float32)
    return (((shifted.view(np.int32) >> 18) - (131 << 5)) * np.sign(sixteenths)).astype(np.int16)


def around(cells: np.ndarray, grid: tuple[int, ...], offsets: Iterable[int], *, scale: float = 1) -> np.ndarray:
    """Flat indices (offsets², cells) of a square neighbourhood; `cells` is (2, n), and `scale` moves it to `grid`."""
    y, x = (cells * scale).astype(np.intp)[:, None] + np.array(offsets)[:, None]
    return ((y % grid[0] * grid[1])[:, None] + x % grid[1]).reshape(-1, cells.shape[1])


class Level:
    """The state of one level while it is coded. Cells are given as (2, n): rows and columns."""

    def __init__(self, number: int, inside: tuple[int, int], low: np.ndarray, parent: "Level | None") -> None:
        """`inside` counts the rows and columns of cells that touch the picture; `low` is (colours, 2 h, 2 w)."""
        self.number, self.inside, self.low, self.parent = number, inside, np.ascontiguousarray(low), parent
        colours, self.grid = len(low), (low.shape[1] // 2, low.shape[2] // 2)
        self.values = np.zeros((colours, PLANES, *self.grid), np.int32)
        self.companded = np.zeros((colours, PLANES, *self.grid), np.int16)
        self.flags = np.zeros((colours, *self.grid), np.int16)  # ONE or -ONE once coded
        self.energy = np.zeros((colours, *self.grid), np.int16)

    def set_flags(self, colour: int, cells: np.ndarray, flags: np.ndarray) -> None:
        self.flags[colour][*cells] = np.where(flags, ONE, -ONE)

    def finish_colour(self, colour: int) -> None:
        self.energy[colour] = compand(FINE * np.abs(self.values[colour]).sum(0, dtype=np.int64))

    def flag_features(self, colour: int, cells: np.ndarray) -> np.ndarray:
        out = np.zeros((72, cells.shape[1]), np.float32)
        out[:25] = self.flags[colour].take(around(cells, self.grid, range(-2, 3)))
        for earlier in range(colour):
            out[25 + 9 * earlier : 34 + 9 * earlier] = self.energy[earlier].take(around(cells, self.grid, (-1, 0, 1)))
        if parent := self.parent:
            parents = around(cells, parent.grid, (-1, 0, 1), scale=1 / 2)
            out[43:52] = parent.energy[colour].take(parents)
            out[52:64] = np.abs(parent.companded[colour].reshape(PLANES, -1).take(parents[4], 1))
            if parent.parent:
                out[64] = parent.parent.energy[colour][*cells // 4]
        out[65:67] = ONE * (cells & 1)
        depth = np.minimum(cells + 1 - np.array(self.inside)[:, None], np.array(self.grid)[:, None] - cells)
        out[67] = ONE * depth.max(0).clip(0, 2)
        out[68:] = ONE * np.array([self.number > 0, self.number > 1, self.number > 2, colour == 2])[:, None]
        return out

    def patches(self, colour: int, cells: np.ndarray) -> np.ndarray:
        """The 6×6 lowpass samples around each cell, less the mean of its own four."""
        patches = self.low[: colour + 1].reshape(colour + 1, -1)
        patches = patches.take(around(cells, self.low.shape[1:], range(-2, 4), scale=2), 1)
        return patches - (patches[:, [14, 15, 20, 21]].sum(1, keepdims=True) >> 2)

    def finer_low(self, kernel: np.ndarray) -> np.ndarray:
        """An integer imitation of the inverse transform: (colours, 4 h, 4 w). `kernel` is (16, 5, 5, 16)."""
        h, w = self.grid
        out = np.empty((len(self.low), h, 4, w, 4), np.int64)
        for colour, rows in itertools.product(range(len(out)), strips(h, w)):
            near, n = with_halo(rows, 2, h), rows.stop - rows.start
            low = self.low[colour].reshape(h, 2, w, 2)[near].transpose(1, 3, 0, 2).reshape(4, -1, w)
            planes = np.concatenate([low, float(FINE) * self.values[colour][:, near]])
            shifted = np.concatenate([np.roll(planes, 2 - x, 2) for x in range(5)]).reshape(80, -1)
            total = sum(kernel[:, y].reshape(16, 80) @ shifted[:, y * w : (y + n) * w] for y in range(5))
            total = np.floor(total / KERNEL_ONE + 0.5).clip(-(2**35), 2**35)
            out[colour, rows] = total.reshape(4, 4, n, w).transpose(2, 0, 3, 1)
        return out.reshape(-1, 4 * h, 4 * w)


class Batch:
    """Cells of one colour whose planes are coded together. Each plane's features extend those of the last."""

    def __init__(self, level: Level, colour: int, cells: np.ndarray) -> None:
        self.level, self.colour, self.cells = level, colour, cells
        self.near = around(cells, level.grid, (-1, 0, 1))
        self.patches = level.patches(colour, cells)
        # Sums for a running regression of this colour on each earlier one.
        clipped = self.patches.clip(-(2**15), 2**15) if colour else self.patches[:0]
        self.cross, self.power = (clipped[:-1] * clipped[-1:]).sum(1), (clipped[:-1] ** 2).sum(1) + 1024

    def summary_features(self) -> np.ndarray:
        earlier = np.zeros((2, PLANES, self.cells.shape[1]), np.float32)
        earlier[: self.colour] = self.level.companded[: self.colour, :, *self.cells]
        flags = self.level.flag_features(self.colour, self.cells)
        return np.concatenate([flags, *np.abs(earlier), *earlier, compand(self.patches[-1])])

    def before(self, plane: int, out: np.ndarray) -> None:
        """Write the earlier colours' magnitudes at this plane, and what they predict, to `out` (BEFORE, n)."""
        out[:] = 0
        for earlier in range(self.colour):
            out[earlier] = np.abs(self.level.companded[earlier, plane].take(self.near[4]))
            value = self._clipped(earlier, plane, self.near[4])
            out[2 + earlier] = compand(FINE * value * self.cross[earlier] // self.power[earlier])

    def after(self, plane: int, values: np.ndarray, out: np.ndarray) -> None:
        """Record a plane's values, and write its 3×3 neighbourhoods and their magnitudes to `out` (AFTER, n)."""
        companded = self.level.companded[self.colour, plane]
        self.level.values[self.colour, plane].put(self.near[4], values)
        companded.put(self.near[4], compand(FINE * values))
        out[:9] = companded.take(self.near)
        np.abs(out[:9], out=out[9:])
        if self.colour:
            own = self._clipped(self.colour, plane, self.near)
            for earlier in range(self.colour):
                other = self._clipped(earlier, plane, self.near)
                self.cross[earlier] += 2048 * (own * other).sum(0)
                self.power[earlier] += 2048 * (other * other).sum(0)

    def _clipped(self, colour: int, plane: int, indices: np.ndarray) -> np.ndarray:
        return self.level.values[colour, plane].take(indices).clip(-2048, 2048).astype(np.int64)
