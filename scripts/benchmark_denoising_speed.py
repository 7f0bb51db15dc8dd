"""The denoiser's time for a photo, warm and on a new size, beside that of the `bm3d` package, which is warm too."""

from functools import partial

import numpy as np
from skimage import data

from scripts.benchmark_denoising.methods import METHODS
from scripts.benchmark_denoising.scores import add_noise
from scripts.common.arguments import new_parser
from scripts.common.tables import print_header, print_row
from scripts.common.timing import race, time_once

SIGMA = 25 / 255
PHOTOS = {"grey": data.camera, "colour": data.astronaut}


def main(argv: list[str] | None = None) -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--without-bm3d", action="store_true", help="which takes minutes")
    parser.add_argument("--side", type=int, default=512, choices=range(256, 513, 32), metavar="{256,288,...,512}")
    parser.add_argument("--images", nargs="+", choices=PHOTOS, default=list(PHOTOS))
    parser.add_argument("--rounds", type=int, default=7)
    args = parser.parse_args(argv)
    ours = "learned", "blind"
    print_header("image", "method", "warm, ms", "first call on a new size, ms", "times as fast as bm3d")
    for name in args.images:
        noisy = add_noise(PHOTOS[name]()[: args.side, : args.side] / 255, SIGMA, seed=0)
        rivals = ours if args.without_bm3d else (*ours, "bm3d")
        times = race({method: partial(METHODS[method], noisy, SIGMA) for method in rivals}, args.rounds)
        for index, method in enumerate(ours, start=1 + 2 * (name == "colour")):
            reshaped = np.concatenate([noisy, noisy])[: args.side + 32 * index, : args.side - 32 * index]
            first = time_once(partial(METHODS[method], reshaped, SIGMA))
            print_row(name, method, times[method], first, times.get("bm3d", np.nan) / times[method])
        if "bm3d" in times:
            print_row(name, "bm3d", times["bm3d"], "", "")


if __name__ == "__main__":
    main()
