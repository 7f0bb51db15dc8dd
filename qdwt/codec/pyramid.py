"""The transform as the codec uses it: one level at a time on a canvas, with the coefficients arranged in cells."""

import itertools
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import torch

from qdwt.banks.learned import load_basis
from qdwt.codec.model import WEIGHTS
from qdwt.codec.strips import with_halo
from qdwt.transform import QDWT

MAX_LEVELS = 8

# A large level is transformed in overlapping windows, so that time and memory stay in step with the pixels and one
# plan serves every photo. The filters are below float32's resolution beyond the halo.
_WHOLE, _WINDOW, _HALO = 1152, 768, 48


class Pyramid(NamedTuple):
    """`low` is (colours, h, w). `bands` is finest first, each (colours, 12, rows, columns) of cells."""

    low: np.ndarray
    bands: list[np.ndarray]

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Pyramid":
        return Pyramid(function(self.low), [function(band) for band in self.bands])

    def add(self, other: "Pyramid") -> None:
        """In place."""
        for ours, theirs in zip([self.low, *self.bands], [other.low, *other.bands], strict=True):
            ours += theirs


def canvas_size(size: tuple[int, int]) -> tuple[int, int]:
    """The picture and a margin, in which its last row and column can fade into its first."""
    height, width = (side if side <= 16 else (side + 47) // 32 * 32 for side in size)
    return height, width


def zeros(colours: int, size: tuple[int, int]) -> Pyramid:
    """A read-only pyramid of the shape that a picture has. It takes no memory."""
    zero = np.int32(0)
    grids, (h, w) = _layout(canvas_size(size))
    return Pyramid(np.broadcast_to(zero, (colours, h, w)), [np.broadcast_to(zero, (colours, 12, *g)) for g in grids])


def analyse(canvas: np.ndarray) -> Pyramid:
    """float32 (colours, H, W) -> its coefficients."""
    low, bands = canvas, []
    for h, w in _layout(canvas.shape[1:])[0]:
        if low.shape[1:] != (4 * h, 4 * w):
            low = np.pad(low, [(0, 0), (0, 4 * h - low.shape[1]), (0, 4 * w - low.shape[2])], "edge")
        low, cells = analyse_level(low)
        bands.append(cells)
    return Pyramid(low, bands)


def synthesise(pyramid: Pyramid, factors: np.ndarray | None = None) -> np.ndarray:
    """The inverse of `analyse`, perhaps with up to three more rows and columns.

    The coefficients are first multiplied by any `factors`: (each level and then the lowpass, colours).
    """
    factors = np.ones((len(pyramid.bands) + 1, 1), np.float32) if factors is None else factors
    low = np.multiply(pyramid.low, factors[-1, :, None, None], dtype=np.float32)
    for cells, factor in zip(pyramid.bands[::-1], factors[-2::-1], strict=True):
        low = synthesise_level(low[:, : 2 * cells.shape[2], : 2 * cells.shape[3]], cells, factor)
    return low


def analyse_level(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(n, 4 h, 4 w) -> the lowpass (n, 2 h, 2 w) and cells (n, 12, h, w). Plane 2 j + r is band j's row 2 y + r."""
    n, h, w = len(image), image.shape[1] // 4, image.shape[2] // 4
    low, cells = np.empty((n, 2 * h, 2 * w), np.float32), np.empty((n, 6, 2, h, w), np.float32)
    for window in _windows(h, w):
        coeffs = _layer()(torch.from_numpy(window.read(image, 4)))
        window.write(low, coeffs.low.numpy(), 2)
        window.write(cells, coeffs.bands[0].unflatten(2, (-1, 2)).transpose(2, 3).numpy(), 1)
    return low, cells.reshape(n, 12, h, w)


def synthesise_level(low: np.ndarray, cells: np.ndarray, factors: np.ndarray | float = 1) -> np.ndarray:
    """The inverse of `analyse_level`. Each colour's cells are first multiplied by its factor."""
    n, _, h, w = cells.shape

    def invert(window: _Window) -> np.ndarray:
        coarse, planes = window.read(low, 2), window.read(cells, 1)
        rows = planes.reshape(n, 6, 2, *planes.shape[2:]).swapaxes(2, 3)
        bands = np.multiply(rows, np.reshape(factors, (-1, 1, 1, 1, 1)), dtype=np.float32, order="C")
        parts = torch.from_numpy(coarse), [torch.from_numpy(bands).flatten(2, 3)]
        return _layer().inverse(parts, size=(2 * coarse.shape[1], 2 * coarse.shape[2])).numpy()

    if len(windows := list(_windows(h, w))) == 1:
        return invert(windows[0])
    image = np.empty((n, 4 * h, 4 * w), np.float32)
    for window in windows:
        window.write(image, invert(window), 4)
    return image


@cache
def _layer() -> QDWT:
    return QDWT(1, load_basis(WEIGHTS / "bank-1.npz"), mode="periodic")


def _layout(size: tuple[int, ...]) -> tuple[list[tuple[int, int]], tuple[int, int]]:
    """Each level's grid of cells, and the size of the last lowpass."""
    grids: list[tuple[int, int]] = []
    h, w = size
    while max(h, w) > 8 and len(grids) < MAX_LEVELS:
        grids.append((-(-h // 4), -(-w // 4)))
        h, w = 2 * grids[-1][0], 2 * grids[-1][1]
    return grids, (h, w)


class _Window(NamedTuple):
    """For each axis, in cells: where the useful part starts and stops, and the halo on either side of it."""

    rows: tuple[int, int, int]
    columns: tuple[int, int, int]

    def read(self, array: np.ndarray, scale: int) -> np.ndarray:
        (top, bottom, y), (left, right, x) = scale * np.array(self)
        if y or x:
            rows = with_halo(slice(top, bottom), y, array.shape[-2])
            array = array[..., rows[:, None], with_halo(slice(left, right), x, array.shape[-1])]
        return np.ascontiguousarray(array)

    def write(self, array: np.ndarray, part: np.ndarray, scale: int) -> None:
        (top, bottom, y), (left, right, x) = scale * np.array(self)
        target = array[..., top:bottom, left:right]
        target[:] = part[..., y : y + target.shape[-2], x : x + target.shape[-1]]


def _windows(h: int, w: int) -> Iterator[_Window]:
    halo, core = _HALO // 4, (_WINDOW - 2 * _HALO) // 4
    spans = ([(0, n, 0)] if 4 * n <= _WHOLE else [(i, i + core, halo) for i in range(0, n, core)] for n in (h, w))
    return itertools.starmap(_Window, itertools.product(*spans))
