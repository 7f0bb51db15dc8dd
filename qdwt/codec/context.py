"""What the networks see: integer features of the coefficients coded so far. docs/format.md defines each.

A level is a grid of cells, 4×4 samples each, with 12 coefficients a colour.
Features are (features, cells), and every neighbourhood wraps around.
"""

import itertools
from collections.abc import Iterable

import numpy as np

from qdwt.codec.model import ONE, PLANES
from qdwt.codec.strips import strips, with_halo

FINE = 16  # the lowpass image is kept in sixteenths of a step
KERNEL_ONE = 4096  # a tap of 1.0 in the integer synthesis

AROUND = 9  # the 3×3 cells around one
FLAG_FEATURES = {
    "flags": 25,
    "earlier energy": 2 * AROUND,
    "parent energy": AROUND,
    "parent sizes": PLANES,
    "grandparent energy": 1,
    "parity": 2,
    "margin depth": 1,
    "level and colour": 4,
}
CELL_FEATURES = {"earlier sizes": 2 * PLANES, "earlier values": 2 * PLANES, "patch": 36}
BEFORE, AFTER = 4, 2 * AROUND  # the features that a plane adds before and after it is coded

_CENTRE = AROUND // 2
_OWN_SAMPLES = np.arange(CELL_FEATURES["patch"]).reshape(6, 6)[2:4, 2:4].ravel()
_MAX_LOW = 2**35

# The regression of a colour on an earlier one: the limits on its samples, and the weights in its sums.
_MAX_SAMPLE, _MAX_VALUE = 2**15, 2048
_VALUE_WEIGHT, _PRIOR = 2048, 1024


def compand(sixteenths: np.ndarray) -> np.ndarray:
    """About 32 log2(1 + |x| / 16), with the sign of x: the exponent and five mantissa bits of a float32."""

    def logarithm(x: np.ndarray | np.float32) -> np.ndarray:
        return np.asarray(x, np.float32).view(np.int32) >> (23 - 5)

    sizes = logarithm(np.minimum(np.abs(sixteenths), 2**24 - 1 - FINE) + FINE) - logarithm(np.float32(FINE))
    return (sizes * np.sign(sixteenths)).astype(np.int16)


def around(cells: np.ndarray, grid: tuple[int, ...], offsets: Iterable[int] = (-1, 0, 1)) -> np.ndarray:
    """Flat indices (offsets², n) of a square neighbourhood of each of the cells (2, n)."""
    y, x = cells[:, None] + np.array(offsets)[:, None]
    return ((y % grid[0] * grid[1])[:, None] + x % grid[1]).reshape(-1, cells.shape[1])


def _blank(layout: dict[str, int], cells: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Features that are all 0, and views of their rows by name."""
    features = np.zeros((sum(layout.values()), cells.shape[1]), np.float32)
    return features, dict(zip(layout, np.split(features, np.cumsum(list(layout.values()))[:-1]), strict=True))


class LevelContext:
    """The state of one level while it is coded. Cells are given as (2, n): rows and columns."""

    def __init__(self, number: int, inside: tuple[int, int], low: np.ndarray, parent: "LevelContext | None") -> None:
        """`inside` counts the rows and columns of cells that touch the picture; `low` is (colours, 2 h, 2 w)."""
        self.number, self.inside, self.low, self.parent = number, inside, np.ascontiguousarray(low, np.int64), parent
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
        features, rows = _blank(FLAG_FEATURES, cells)
        rows["flags"][:] = self.flags[colour].take(around(cells, self.grid, range(-2, 3)))
        for earlier in range(colour):
            rows["earlier energy"].reshape(2, AROUND, -1)[earlier] = self.energy[earlier].take(around(cells, self.grid))
        if parent := self.parent:
            parents = around(cells // 2, parent.grid)
            rows["parent energy"][:] = parent.energy[colour].take(parents)
            rows["parent sizes"][:] = np.abs(parent.companded[colour].reshape(PLANES, -1).take(parents[_CENTRE], 1))
            if parent.parent:
                rows["grandparent energy"][:] = parent.parent.energy[colour][*cells // 4]
        rows["parity"][:] = ONE * (cells & 1)
        depth = np.minimum(cells + 1 - np.array(self.inside)[:, None], np.array(self.grid)[:, None] - cells)
        rows["margin depth"][:] = ONE * depth.max(0).clip(0, 2)
        truths = [self.number > 0, self.number > 1, self.number > 2, colour == 2]
        rows["level and colour"][:] = ONE * np.array(truths)[:, None]
        return features

    def patches(self, colour: int, cells: np.ndarray) -> np.ndarray:
        """The 6×6 lowpass samples around each cell, less the mean of its own four."""
        patches = self.low[: colour + 1].reshape(colour + 1, -1)
        patches = patches.take(around(2 * cells, self.low.shape[1:], range(-2, 4)), 1)
        return patches - (patches[:, _OWN_SAMPLES].sum(1, keepdims=True) >> 2)

    def finer_low(self, kernel: np.ndarray) -> np.ndarray:
        """An integer imitation of the inverse transform: (colours, 4 h, 4 w).

        `kernel` is (a cell's 16 outputs, 5 rows, 5 columns, a cell's 16 inputs).
        """
        (h, w), side = self.grid, kernel.shape[1]
        taps = kernel.swapaxes(0, 1).reshape(side, len(kernel), -1) / KERNEL_ONE
        columns = with_halo(slice(0, w), side // 2, w)
        out = np.empty((len(self.low), h, 4, w, 4), np.int64)
        for colour, rows in itertools.product(range(len(out)), strips(h, 8 * w)):
            near, n = with_halo(rows, side // 2, h), rows.stop - rows.start
            low = self.low[colour].reshape(h, 2, w, 2)[near].transpose(1, 3, 0, 2).reshape(4, -1, w)
            planes = np.concatenate([low, float(FINE) * self.values[colour][:, near]]).take(columns, 2)
            shifted = np.concatenate([planes[..., x : x + w] for x in range(side)]).reshape(taps.shape[2], -1)
            total = sum((taps[y] @ shifted[:, y * w : (y + n) * w] for y in range(side)), 0.5)
            out[colour, rows] = np.floor(total).clip(-_MAX_LOW, _MAX_LOW).reshape(4, 4, n, w).transpose(2, 0, 3, 1)
        return out.reshape(-1, 4 * h, 4 * w)


class Batch:
    """Cells of one colour whose planes are coded together. Each plane's features extend those of the last."""

    def __init__(self, level: LevelContext, colour: int, cells: np.ndarray) -> None:
        self.level, self.colour, self.cells = level, colour, cells
        self.near = around(cells, level.grid)
        self.own = self.near[_CENTRE]
        self.patches = level.patches(colour, cells)
        # Sums for a running regression of this colour on each earlier one.
        clipped = self.patches.clip(-_MAX_SAMPLE, _MAX_SAMPLE) if colour else self.patches[:0]
        self.cross, self.power = (clipped[:-1] * clipped[-1:]).sum(1), (clipped[:-1] ** 2).sum(1) + _PRIOR

    def summary_features(self) -> np.ndarray:
        features, rows = _blank(CELL_FEATURES, self.cells)
        earlier = self.level.companded[: self.colour, :, *self.cells]
        rows["earlier values"].reshape(2, PLANES, -1)[: self.colour] = earlier
        rows["earlier sizes"][:] = np.abs(rows["earlier values"])
        rows["patch"][:] = compand(self.patches[-1])
        return np.concatenate([self.level.flag_features(self.colour, self.cells), features])

    def before(self, plane: int, out: np.ndarray) -> None:
        """Write the earlier colours' magnitudes at this plane, and what they predict, to `out` (BEFORE, n)."""
        out[:] = 0
        sizes, predictions = np.split(out, 2)
        for earlier in range(self.colour):
            sizes[earlier] = np.abs(self.level.companded[earlier, plane].take(self.own))
            value = self._clipped(earlier, plane, self.own)
            predictions[earlier] = compand(FINE * value * self.cross[earlier] // self.power[earlier])

    def after(self, plane: int, values: np.ndarray, out: np.ndarray) -> None:
        """Record a plane's values, and write its 3×3 neighbourhoods and their magnitudes to `out` (AFTER, n)."""
        companded = self.level.companded[self.colour, plane]
        self.level.values[self.colour, plane].put(self.own, values)
        companded.put(self.own, compand(FINE * values))
        neighbours, sizes = np.split(out, 2)
        neighbours[:] = companded.take(self.near)
        np.abs(neighbours, out=sizes)
        if self.colour:
            own = self._clipped(self.colour, plane, self.near)
            for earlier in range(self.colour):
                other = self._clipped(earlier, plane, self.near)
                self.cross[earlier] += _VALUE_WEIGHT * (own * other).sum(0)
                self.power[earlier] += _VALUE_WEIGHT * (other * other).sum(0)

    def _clipped(self, colour: int, plane: int, indices: np.ndarray) -> np.ndarray:
        return self.level.values[colour, plane].take(indices).clip(-_MAX_VALUE, _MAX_VALUE).astype(np.int64)
