"""A stack with added white noise, denoised plane by plane, across its planes, and by the `bm4d` package."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tifffile

import qdwt
from qdwt._extras import require
from scripts.benchmark_denoising.scores import add_noise
from scripts.common.arguments import new_parser
from scripts.common.quality import psnr
from scripts.common.tables import print_header, print_row

METHODS: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "planes": lambda x, sigma: qdwt.denoise(x[:, None], sigma)[:, 0],
    "across": lambda x, sigma: qdwt.denoise(x, sigma, across=0),
    "planes-blind": lambda x, _: qdwt.denoise(x[:, None])[:, 0],
    "across-blind": lambda x, _: qdwt.denoise(x, across=0),
    "bm4d": lambda x, sigma: require("bm4d", "benchmarks").bm4d(x.transpose(1, 2, 0), sigma).transpose(2, 0, 1),
}


def main(argv: list[str] | None = None) -> None:
    parser = new_parser(__doc__)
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
    print_header("method", "PSNR, dB", "time, s")
    for name in args.methods:
        start = time.perf_counter()
        result = METHODS[name](noisy, args.sigma)
        print_row(name, f"{psnr(result, clean):.2f}", time.perf_counter() - start)


if __name__ == "__main__":
    main()
