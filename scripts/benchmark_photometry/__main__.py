"""What blind denoising does to simulated stars, cells, speckle, hot pixels and JPEG artefacts."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import torch

import qdwt
from scripts.benchmark_photometry import cases
from scripts.common.arguments import new_parser

CASES: dict[str, Callable[[cases.Denoise], cases.Figures]] = {
    "bright points, one pixel wide": cases.bright_points,
    "bright points, blurred": partial(cases.bright_points, blur=1.5),
    "bright points in colour, one pixel wide": partial(cases.bright_points, channels=3),
    "bright points in colour, blurred": partial(cases.bright_points, channels=3, blur=1.0),
    **{f"stars at a signal-to-noise ratio of {snr}": partial(cases.faint_stars, snr=snr) for snr in (3, 5, 10, 30)},
    "cells at one photon a pixel": cases.flashing_cells,
    "speckle, one look": cases.speckle,
    "speckle, four looks": partial(cases.speckle, looks=4),
    "hot pixels": cases.hot_pixels,
    "coloured spots": cases.coloured_spots,
    "a flat channel": cases.flat_channel,
    "JPEG of quality 15": cases.jpeg,
}


def main(argv: list[str] | None = None) -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--weights", type=Path, help="default: those that ship with qdwt")
    denoiser = qdwt.Denoiser(weights=parser.parse_args(argv).weights)

    def denoise(x: np.ndarray) -> np.ndarray:
        return denoiser(torch.from_numpy(x)).numpy()

    for name, case in CASES.items():
        print(f"{name}:", "; ".join(f"{figure} {value:.2f}" for figure, value in case(denoise).items()), flush=True)


if __name__ == "__main__":
    main()
