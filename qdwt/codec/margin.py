"""Filling what nobody will see with something cheap to code: the canvas around the picture, and hidden pixels."""

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from torch.nn import functional as F

from qdwt.codec.pyramid import Pyramid, analyse, canvas_size, synthesise
from qdwt.codec.quantiser import Steps

_THRESHOLD, _ROUNDS = 0.7, 2  # in steps; more rounds gain next to nothing


def with_margin(colours: np.ndarray) -> np.ndarray:
    """(colours, H, W) -> the canvas, in whose margin each edge blurs and fades into the opposite one."""
    height, width = colours.shape[1:]
    canvas = np.empty((len(colours), *canvas_size((height, width))), np.float32)
    canvas[:, :height, :width] = colours
    _fade(canvas[:, :, :width], height)
    _fade(canvas.swapaxes(1, 2), width)
    return canvas


def sparser(pyramid: Pyramid, steps: Steps, colours: np.ndarray, visible: np.ndarray | None) -> Pyramid:
    """Other coefficients for the same visible `colours`, of which more are 0. Overwrites `pyramid`.

    Each round shrinks the coefficients, and keeps what that does to the pixels that nobody will see.
    """
    height, width = colours.shape[1:]
    for _ in range(_ROUNDS):
        for level, cells in enumerate(pyramid.bands):
            for colour, values in enumerate(cells):
                threshold = _THRESHOLD * steps.size * steps.factor(level, colour)
                values -= values.clip(-threshold, threshold)
        rows, columns = canvas_size((height, width))
        canvas = synthesise(pyramid)[:, :rows, :columns]
        np.copyto(canvas[:, :height, :width], colours, where=True if visible is None else visible)
        pyramid = analyse(canvas)
    return pyramid


def fill_hidden(colours: np.ndarray, visible: np.ndarray) -> None:
    """Continue the visible part of (colours, H, W) into the rest, in place, ever more blurred with the distance."""
    weights = torch.from_numpy(visible).float()[None, None]
    for plane in colours:
        known = torch.from_numpy(plane)[None, None] * weights
        np.copyto(plane, _filled(known, weights)[0, 0].numpy(), where=~visible)


def _filled(weighted: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
    """What the weights leave undecided comes from a picture of half the size, filled in the same way."""
    if weights.numel() == 1:
        return weighted / weights.clamp(min=torch.finfo(weights.dtype).tiny)
    sums, totals = (F.avg_pool2d(x, 3, 2, padding=1, divisor_override=3) for x in (weighted, weights))
    excess = totals.clamp(min=1)
    coarse = F.interpolate(
        _filled(sums / excess, totals / excess), weights.shape[2:], mode="bilinear", align_corners=True
    )
    return coarse.mul_(1 - weights).add_(weighted)


def _fade(canvas: np.ndarray, inside: int) -> None:
    gap = canvas.shape[1] - inside
    canvas[:, inside:] = 0
    for edge, rows in ((inside - 1, range(inside, inside + gap)), (0, range(inside + gap - 1, inside - 1, -1))):
        line = canvas[:, edge]
        for distance, row in enumerate(rows):
            line = gaussian_filter1d(line, (distance + 0.5) ** 0.5, mode="nearest")
            canvas[:, row] += line * np.cos(np.pi / 2 * (distance + 0.5) / gap) ** 2
