"""`qdwt denoise`."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from qdwt.cli.jobs import Naming
from qdwt.cli.ranks import choose_device
from qdwt.cli.runner import Task, run
from qdwt.images import SUFFIXES, Picture, read_picture, to_float, to_integer, write_picture


def denoise(
    *,
    inputs: list[Path],
    output: str,
    overwrite: bool,
    max_pixels: int,
    sigma: float | None,
    strength: float,
    method: str,
    weights: Path | None,
    device: str | None,
) -> int:
    """Denoise the colour of each image, and keep all else."""
    denoiser = cache(partial(_denoiser, method, weights, device, sigma, strength))
    if weights or device:
        denoiser()  # a wrong name is then one error, not one for each file

    def process(pictures: list[Picture]) -> list[Picture]:
        clean = denoiser()(to_float(np.stack([picture.colour for picture in pictures])))
        return [
            replace(picture, colour=to_integer(planes, picture.colour.dtype))
            for picture, planes in zip(pictures, clean, strict=True)
        ]

    task = Task(
        naming=Naming(reads=SUFFIXES, writes=SUFFIXES, keeps_format=True),
        read=partial(read_picture, max_pixels=max_pixels),
        pixels=lambda picture: picture.area,
        batch_key=lambda picture: (picture.colour.shape, picture.colour.dtype),
        process=process,
        write=write_picture,
    )
    return run(task, inputs, output, overwrite=overwrite)


def _denoiser(
    method: Any, weights: Path | None, device_name: str | None, sigma: float | None, strength: float
) -> Callable[[np.ndarray], np.ndarray]:
    import torch

    from qdwt.denoising import Denoiser

    device = choose_device(device_name)
    denoiser = Denoiser(method, weights=weights).to(device)

    @torch.inference_mode()
    def apply(batch: np.ndarray) -> np.ndarray:
        level, options = None if sigma is None else sigma / 255, {} if strength == 1 else {"strength": strength}
        return denoiser(torch.from_numpy(batch).to(device), level, **options).cpu().numpy()

    return apply
