"""The denoiser's time for a 512×512 photo, warm and on a new size, beside the `bm3d` package's."""

import statistics
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from skimage import data

from scripts.benchmark_denoising.methods import METHODS
from scripts.benchmark_denoising.scores import add_noise
from scripts.common.arguments import new_parser
from scripts.common.tables import print_header, print_row

SIGMA = 25 / 255


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def main(argv: list[str] | None = None) -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--without-bm3d", action="store_true", help="which takes most of a minute")
    args = parser.parse_args(argv)
    print_header("image", "method", "median of 7 calls, s", "first call on a new size, s", "times as fast as bm3d")
    for name, photo in (("grey", data.camera()), ("colour", data.astronaut())):
        noisy = add_noise(photo / 255, SIGMA, seed=0)
        peer = np.nan if args.without_bm3d else seconds(partial(METHODS["bm3d"], noisy, SIGMA))
        for index, method in enumerate(("learned", "learned-untold"), start=1 + 2 * (name == "colour")):
            times = [seconds(partial(METHODS[method], noisy, SIGMA)) for _ in range(8)]
            warm = statistics.median(times[1:])
            reshaped = np.concatenate([noisy, noisy])[: 512 + 32 * index, : 512 - 32 * index]  # of about that area
            first = seconds(partial(METHODS[method], reshaped, SIGMA))
            print_row(name, method, warm, first, f"{peer / warm:.0f}")


if __name__ == "__main__":
    main()
