"""Filling the canvas around the picture with something cheap to code. The decoder throws it away."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from qdwt.codec.pyramid import canvas_size


def with_margin(colours: np.ndarray) -> np.ndarray:
    """(colours, H, W) -> the canvas, in whose margin each edge blurs and fades into the opposite one."""
    height, width = colours.shape[1:]
    canvas = np.empty((len(colours), *canvas_size((height, width))), np.float32)
    canvas[:, :height, :width] = colours
    _fade(canvas[:, :, :width], height)
    _fade(canvas.swapaxes(1, 2), width)
    return canvas


def _fade(canvas: np.ndarray, inside: int) -> None:
    gap = canvas.shape[1] - inside
    canvas[:, inside:] = 0
    for edge, rows in ((inside - 1, range(inside, inside + gap)), (0, range(inside + gap - 1, inside - 1, -1))):
        line = canvas[:, edge]
        for distance, row in enumerate(rows):
            line = gaussian_filter1d(line, (distance + 0.5) ** 0.5, mode="nearest")
            canvas[:, row] += line * np.cos(np.pi / 2 * (distance + 0.5) / gap) ** 2
