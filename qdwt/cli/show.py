"""`qdwt show`."""

from functools import partial
from pathlib import Path

import numpy as np
import torch

from qdwt.cli.jobs import Naming
from qdwt.cli.runner import Task, run
from qdwt.images import SUFFIXES, Feature, Picture, fit, read_picture, to_float, write_picture
from qdwt.plot import draw_bands, shrink
from qdwt.transform import QDWT

_LONGEST_SIDE = 2048


def show(*, inputs: list[Path], output: str, overwrite: bool, max_pixels: int, levels: int, wavelet: str) -> int:
    """Draw the bands of each image's brightness."""
    layer = QDWT(levels, wavelet)

    def process(picture: Picture) -> Picture:
        planes, notes = visible_planes(picture, _LONGEST_SIDE)
        coeffs = layer(torch.from_numpy(planes).mean(0))
        return Picture(colour=draw_bands([band.numpy() for band in coeffs.bands], coeffs.size), notes=notes)

    task = Task(
        naming=Naming(reads=SUFFIXES, writes=SUFFIXES),
        read=partial(read_picture, max_pixels=max_pixels),
        pixels=lambda picture: picture.area,
        process=lambda pictures: [process(picture) for picture in pictures],
        write=write_picture,
    )
    return run(task, inputs, output, overwrite=overwrite)


def visible_planes(picture: Picture, longest: int) -> tuple[np.ndarray, tuple[str, ...]]:
    """The picture as it looks on white, as grey or RGB planes (C, H, W) no longer than `longest`, and notes."""
    visible, _ = fit(picture, "", Feature.GREY | Feature.SIXTEEN_BITS)
    planes = np.concatenate([shrink(to_float(plane), longest) for plane in np.dsplit(visible.colour, visible.channels)])
    if planes.shape[1:] == picture.colour.shape[:2]:
        return planes, picture.notes
    return planes, (*picture.notes, f"scaled down to {planes.shape[2]}x{planes.shape[1]}")
