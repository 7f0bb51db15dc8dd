"""A stack with added white noise, denoised plane by plane, across its planes, and by the `bm4d` package."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tifffile

import qdwt
from qdwt._extras import require
from scripts.denoising.scores import add_noise, psnr

METHODS: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "planes": lambda x, sigma: qdwt.denoise(x[:, None], sigma)[:, 0],
    "across": lambda x, sigma: qdwt.denoise(x, sigma, across=0),
    "planes-blind": lambda x, _: qdwt.denoise(x[:, None])[:, 0],
    "across-blind": lambda x, _: qdwt.denoise(x, across=0),
    "bm4d": lambda x, sigma: require("bm4d", "benchmarks").bm4d(x.transpose(1, 2, 0), sigma).transpose(2, 0, 1),
}


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stack", type=Path, help="a TIFF of clean grey planes")
    parser.add_argument("--sigma", type=float, default=0.1, help="as a share of the stack's largest value")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    args = parser.parse_args(argv)
    clean = tifffile.imread(args.stack).astype(float)
    if clean.ndim != 3:
        parser.error(f"{args.stack} has shape {clean.shape}; it must be (planes, height, width)")
    clean /= clean.max()
    noisy = add_noise(clean, args.sigma, seed=0)

    qdwt.denoise(noisy[:2], across=0)  # loads the weights, and plans the transform
    print("| method | PSNR, dB | time, s |\n|---|---|---|")
    for name in args.methods:
        start = time.perf_counter()
        result = METHODS[name](noisy, args.sigma)
        print(f"| {name} | {psnr(clean, result):.2f} | {time.perf_counter() - start:.2f} |", flush=True)


if __name__ == "__main__":
    main()
