"""Warm blind denoising, with torch set to raise an error if the host waits for the device."""

import contextlib
import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from skimage import data

import qdwt
from qdwt._torch import timing
from scripts.check_gpu.results import Checkup


def run(checkup: Checkup) -> None:
    cases = {
        "12 megapixels": ((1, 3, 3000, 4000), None),
        "a batch of as many pixels": ((48, 3, 500, 500), None),
        "a stack, with across": ((16, 1, 512, 512), 0),
    }
    for (name, (shape, across)), method in itertools.product(cases.items(), ("learned", "shrinkage")):
        shape = (min(shape[0], 2), shape[1], 32, 32) if checkup.is_rehearsal else shape
        x = torch.from_numpy(photo(*shape[2:])).to(checkup.device).permute(2, 0, 1)[: shape[1]] / 255
        x = x + 0.05 * torch.randn(shape, device=checkup.device)
        options: dict[str, Any] = {"method": method, "across": across, "separate_channels": False}
        task = functools.partial(qdwt.denoise, x, **options)
        with checkup.figure(f"{name}, {method}", "eager", shape=shape) as row:
            task()
            row["ms"] = timing.eager(_without_waiting(checkup.device)(task), checkup.device, checkup.seconds)
        with checkup.figure(f"{name}, {method}", "from a graph", shape=shape) as row:
            row["ms"] = timing.replayed([task], checkup.device, checkup.seconds)


def photo(height: int, width: int) -> np.ndarray:
    """Of any size, (H, W, 3) in eight bits: copies of one that scikit-image has with it."""
    tile = data.astronaut()
    return np.tile(tile, (height // tile.shape[0] + 1, width // tile.shape[1] + 1, 1))[:height, :width].copy()


@contextlib.contextmanager
def _without_waiting(device: torch.device) -> Iterator[None]:
    set_mode = torch.cuda.set_sync_debug_mode if device.type == "cuda" else lambda mode: None
    set_mode("error")
    try:
        yield
    finally:
        set_mode("default")
