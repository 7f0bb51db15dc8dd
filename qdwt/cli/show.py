"""`qdwt show`."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy import ndimage

from qdwt import plot
from qdwt.cli.jobs import Naming
from qdwt.cli.runner import Task, run
from qdwt.images import READ_SUFFIXES, SUFFIXES, Feature, Picture, fit, read_picture, to_values, write_picture
from qdwt.plot.sheets import shrink
from qdwt.transform import QDWT

_LONGEST_SIDE = 2048
_BLACK_AND_WHITE = 0.001, 0.999  # as quantiles, so that a few hot pixels do not darken the rest
_QUANTILE_SAMPLES = 1 << 22


def show(
    *,
    inputs: list[Path],
    output: str,
    overwrite: bool,
    max_pixels: int,
    levels: int,
    wavelet: str,
    mode: Any = "periodic",
    keep_dates: bool = False,
) -> int:
    """Draw the subbands of each image's brightness."""
    layer = QDWT(levels, wavelet, mode=mode)

    def process(picture: Picture) -> Picture:
        planes, notes = visible_planes(picture, _LONGEST_SIDE)
        coeffs = layer(torch.from_numpy(planes).mean(0))
        return Picture(colour=np.asarray(plot.coefficients(coeffs)), notes=notes)

    task = Task(
        naming=Naming(reads=READ_SUFFIXES, writes=SUFFIXES),
        read=lambda path, limit: read_picture(path, max_pixels=limit),
        max_pixels=max_pixels,
        pixels=lambda picture: picture.area,
        process=lambda pictures: [process(picture) for picture in pictures],
        write=write_picture,
    )
    return run(task, inputs, output, overwrite=overwrite, keep_dates=keep_dates)


def visible_planes(picture: Picture, longest: int) -> tuple[np.ndarray, tuple[str, ...]]:
    """The picture as it looks on white, as grey or RGB planes (C, H, W) in [0, 1] no longer than `longest`, and notes.

    Samples in their own units are stretched from black to white, and missing ones get the value of the nearest.
    """
    visible = picture if picture.in_own_units else fit(picture, "", Feature.GREY | Feature.SIXTEEN_BITS)[0]
    span = _span(picture) if picture.in_own_units else None

    def plane(channel: np.ndarray) -> np.ndarray:
        values = to_values(channel, picture.missing)
        return _shrunk_and_filled(_stretched(values, span) if span else values, longest)

    planes = np.concatenate([plane(channel) for channel in np.dsplit(visible.colour, visible.channels)[:3]])
    notes = picture.notes
    if picture.other_channels is not None:
        notes += (f"left out {picture.other_channels.shape[2]} of its channels, which are neither colour nor alpha",)
    if planes.shape[1:] != picture.colour.shape[:2]:
        notes += (f"scaled down to {planes.shape[2]}x{planes.shape[1]}",)
    return planes, notes


def _span(picture: Picture) -> tuple[float, float]:
    """The values to show as black and as white."""
    step = math.isqrt(picture.colour.size // _QUANTILE_SAMPLES) + 1
    values = to_values(picture.colour[::step, ::step], picture.missing).astype(np.float64)
    known = values[~np.isnan(values)]
    if known.size == 0:
        return 0.0, 1.0
    black, white = np.quantile(known, _BLACK_AND_WHITE)
    return (black, white) if black < white else (known.min(), known.max())


def _stretched(plane: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    black, white = map(np.float64, span)
    return ((plane.clip(black, white) - black) / (white - black or 1)).astype(np.float32)


def _shrunk_and_filled(plane: np.ndarray, longest: int) -> np.ndarray:
    missing = np.isnan(plane)
    if not missing.any():
        return shrink(plane, longest)
    sums, weights = shrink(np.nan_to_num(plane), longest), shrink((~missing).astype(np.float32), longest)
    if not (known := weights > 0).any():
        return sums
    nearest = tuple(ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True))
    return (sums[nearest] / weights[nearest]).clip(0, 1)
