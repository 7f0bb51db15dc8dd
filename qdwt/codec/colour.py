"""Pixels to decorrelated colours and back. Colours are float32 (colours, H, W) on the 8-bit scale, centred on 0."""

from typing import NamedTuple

import numpy as np

from qdwt._colour import OPPONENT
from qdwt.codec.strips import strips


class ColourSpace(NamedTuple):
    """As a file stores it: a 3×3 matrix in 127ths, whose columns are the axes, and the origin on the 8-bit scale."""

    axes: tuple[int, ...]
    origin: tuple[int, ...]

    @classmethod
    def fit(cls, pixels: np.ndarray) -> "ColourSpace":
        """The mean of (H, W, 1 or 3), and the axes along which its detail varies most."""
        stride = max(1, round((pixels.size / 3e5) ** 0.5))
        sample = pixels[::stride, ::stride] / _unit(pixels.dtype)
        origin = tuple(round(mean) for mean in sample.mean((0, 1)))
        if len(origin) == 1:
            return cls((127,) + (0,) * 8, (*origin, 0, 0))
        detail = np.concatenate([np.diff(sample, axis=axis).reshape(-1, 3) for axis in (0, 1)])
        detail /= np.sqrt(np.linalg.norm(detail, axis=1, keepdims=True) + 1)  # so that a few edges do not decide
        prior = OPPONENT.T * [3e-3, 2e-3, 1e-3] @ OPPONENT  # settles ties, as in a flat picture
        axes = np.linalg.eigh(detail.T @ detail + prior)[1][:, ::-1]
        axes *= np.where((axes * OPPONENT.T).sum(0) < 0, -1, 1)
        return cls(tuple(round(127 * entry) for entry in axes.flat), origin)

    def from_pixels(self, pixels: np.ndarray) -> np.ndarray:
        matrix, origin = self._affine(pixels.shape[2], pixels.dtype)
        inverse, planes = np.linalg.inv(matrix), pixels.transpose(2, 0, 1)
        colours = np.empty(planes.shape, np.float32)
        for rows in strips(*pixels.shape[:2]):
            colours[:, rows] = _mix(inverse, np.subtract(planes[:, rows], origin, order="C"))
        return colours

    def to_pixels(self, colours: np.ndarray, dtype: np.dtype) -> np.ndarray:
        matrix, origin = self._affine(len(colours), dtype)
        pixels = np.empty((*colours.shape[1:], len(colours)), dtype)
        for rows in strips(*pixels.shape[:2]):
            planes = np.rint(_mix(matrix, colours[:, rows]) + origin).clip(0, np.iinfo(dtype).max)
            pixels[rows] = np.dstack(list(planes.astype(dtype)))
        return pixels

    def _affine(self, n: int, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
        matrix = np.reshape(self.axes, (3, 3))[:n, :n] / 127
        return _unit(dtype) * matrix, _unit(dtype) * np.array(self.origin[:n], np.float32)[:, None, None]


def _unit(dtype: np.dtype) -> int:
    return np.iinfo(dtype).max // 255


def _mix(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    return np.einsum("ij,jyx->iyx", matrix.astype(np.float32), planes)
