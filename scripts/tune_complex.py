"""Search for the widths of `ComplexFrame` that restore photographs best, within a shift variation of 3%.

    python -m scripts.tune_complex PHOTOS [--crops 24] [--side 128]

From the defaults, it moves one width at a time while that gains 0.01 dB, and prints every try. The score is the mean
over the tasks of `benchmark_restoration`, with six directions and with twelve at the two finest levels.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from torch import Tensor

from datasets.folders import load_folder
from qdwt.banks import ComplexFrame
from scripts.benchmark_restoration.crops import crops
from scripts.benchmark_restoration.tasks import judge
from scripts.benchmark_restoration.transforms import impulse_energies, ours, shift_variation
from scripts.common.arguments import new_parser

STEPS = {"cutoff": 0.03, "flatness": 0.25, "overlap": 0.03, "outer": 0.1}
MOST_VARIATION, LEAST_GAIN = 0.03, 0.01
VARIATION_SIDE = 48  # the shift variation is worst where a level has few samples


def score(clean: Tensor, six: ComplexFrame) -> float:
    twelve = replace(six, directions=12)
    transforms = ours(six), ours([twelve, twelve, six, six])
    worst = max(shift_variation(impulse_energies(transform, VARIATION_SIDE)) for transform in transforms)
    db = np.mean([judge(transform, clean)[0] for transform in transforms]) if worst <= MOST_VARIATION else -np.inf
    print(f"{six}: {db:.3f} dB, shift variation {worst:.1%}", flush=True)
    return float(db)


def climb(design: ComplexFrame, score: Callable[[ComplexFrame], float]) -> ComplexFrame:
    """The first design on the way up from `design` that no neighbour beats by `LEAST_GAIN`."""
    while True:
        moves = [{name: round(getattr(design, name) + s * step, 6)} for name, step in STEPS.items() for s in (-1, 1)]
        best = max((replace(design, **move) for move in moves), key=score)
        if score(best) <= score(design) + LEAST_GAIN:
            return design
        design = best


def main(argv: Sequence[str] | None = None) -> None:
    parser = new_parser(__doc__)
    parser.add_argument("photos", type=Path, help="a folder of training images")
    parser.add_argument("--crops", type=int, default=24)
    parser.add_argument("--side", type=int, default=128, help="of a crop: a multiple of 16")
    args = parser.parse_args(argv)
    clean = crops(list(load_folder(args.photos, grey=True).values()), args.crops, args.side)
    print("chosen:", climb(ComplexFrame(), cache(partial(score, clean))))


if __name__ == "__main__":
    main()
