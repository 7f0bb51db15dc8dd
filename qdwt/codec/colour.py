"""Pixels to decorrelated colours and back. Colours are float32 (colours, H, W) on the 8-bit scale, centred on 0."""

import math
from typing import NamedTuple

import numpy as np

from qdwt._colour import OPPONENT
from qdwt.codec.strips import strips

AXIS_ONE = 127

_TILT, _TWIST = math.radians(1.5), math.radians(15)
_SAMPLES = 3e5
_PRIOR = OPPONENT.T * [3e-3, 2e-3, 1e-3] @ OPPONENT  # settles ties, as in a flat picture


class Turn(NamedTuple):
    """A rotation of the opponent colours, in coarse units so that a decoded picture gives its own away (resave.py)."""

    to_red: int  # the first axis tilts from grey towards red, in units of 1.5°
    to_magenta: int  # and towards magenta
    twist: int  # the other two turn about it, in units of 15°

    @classmethod
    def fit(cls, pixels: np.ndarray) -> "Turn":
        """To the axes along which the detail of (H, W, 3) varies most."""
        sample = _sample(pixels)
        detail = np.concatenate([np.diff(sample, axis=axis).reshape(-1, 3) for axis in (0, 1)])
        detail /= np.sqrt(np.linalg.norm(detail, axis=1, keepdims=True) + 1)  # so that a few edges do not decide
        _, second, first = np.linalg.eigh(detail.T @ detail + _PRIOR)[1].T
        grey, red, magenta = math.copysign(1, first.sum()) * OPPONENT @ first
        tilts = round(math.atan2(red, grey) / _TILT), round(math.atan2(magenta, math.hypot(grey, red)) / _TILT)
        along, across = second @ cls(*tilts, 0).matrix()[:, 1:]
        return cls(*tilts, round(math.atan2(math.copysign(1, along) * across, abs(along)) / _TWIST))

    def matrix(self) -> np.ndarray:
        """The axes, as columns in RGB."""
        tilts = _rotation(0, 1, self.to_red * _TILT) @ _rotation(0, 2, self.to_magenta * _TILT)
        return OPPONENT.T @ tilts @ _rotation(1, 2, self.twist * _TWIST)

    def axes(self) -> tuple[int, ...]:
        return tuple(round(AXIS_ONE * entry) for entry in self.matrix().flat)


class ColourSpace(NamedTuple):
    """As a file stores it: a 3×3 matrix in 127ths, whose columns are the axes, and the origin on the 8-bit scale."""

    axes: tuple[int, ...]
    origin: tuple[int, ...]

    @classmethod
    def fit(cls, pixels: np.ndarray, axes: tuple[int, ...] | None = None) -> "ColourSpace":
        """Around the mean of (H, W, 1 or 3), with its own principal axes unless others are given."""
        origin = tuple(round(mean) for mean in _sample(pixels).mean((0, 1)))
        if len(origin) == 3:
            return cls(axes or Turn.fit(pixels).axes(), origin)
        length = round(math.hypot(*axes[::3])) if axes else AXIS_ONE
        return cls((length,) + (0,) * 8, (*origin, 0, 0))

    def matrix(self, colours: int = 3) -> np.ndarray:
        return np.reshape(self.axes, (3, 3))[:colours, :colours] / AXIS_ONE

    def from_pixels(self, pixels: np.ndarray) -> np.ndarray:
        matrix, origin = self.affine(pixels.shape[2], pixels.dtype)
        inverse, planes = np.linalg.inv(matrix), pixels.transpose(2, 0, 1)
        colours = np.empty(planes.shape, np.float32)
        for rows in strips(*pixels.shape[:2]):
            colours[:, rows] = _mix(inverse, np.subtract(planes[:, rows], origin, order="C"))
        return colours

    def to_pixels(self, colours: np.ndarray, step: float, dtype: np.dtype, limits: tuple[int, int]) -> np.ndarray:
        """`colours` are in units of `step`, and the samples are clipped to `limits`."""
        matrix, origin = self.affine(len(colours), dtype)
        pixels = np.empty((*colours.shape[1:], len(colours)), dtype)
        for rows in strips(*pixels.shape[:2]):
            planes = _mix(matrix, colours[:, rows] * np.float32(step))
            planes += origin
            for channel, plane in enumerate(np.rint(planes, out=planes).clip(*limits, out=planes)):
                pixels[rows, :, channel] = plane
        return pixels

    def affine(self, n: int, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
        """The matrix and the origin that take `n` colours to samples of this dtype."""
        return _unit(dtype) * self.matrix(n), _unit(dtype) * np.array(self.origin[:n], np.float32)[:, None, None]


def _rotation(start: int, towards: int, angle: float) -> np.ndarray:
    matrix = np.eye(3)
    matrix[start, start] = matrix[towards, towards] = math.cos(angle)
    matrix[towards, start], matrix[start, towards] = math.sin(angle), -math.sin(angle)
    return matrix


def _sample(pixels: np.ndarray) -> np.ndarray:
    stride = max(1, round(math.sqrt(pixels.size / _SAMPLES)))
    return pixels[::stride, ::stride] / _unit(pixels.dtype)


def _unit(dtype: np.dtype) -> int:
    return np.iinfo(dtype).max // 255


def _mix(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    return np.einsum("ij,jyx->iyx", matrix.astype(np.float32), planes)
