"""Choose the ratio between the default weights of `WaveletPrior`'s levels.

    python -m scripts.tune_prior TRAINING_PHOTOS

Crops of the photos are deblurred and inpainted with each ratio, at its best weight. The best mean is `LEVEL_RATIO`.
"""

import functools
import statistics
from pathlib import Path

import torch
from torch.nn import functional as F

from qdwt import WaveletPrior
from scripts.benchmark_inverse import imaging
from scripts.benchmark_inverse.photos import load_some, middles
from scripts.benchmark_inverse.search import best
from scripts.common.arguments import new_parser
from scripts.common.tables import print_table

RATIOS = (1.0, 0.7, 0.6, 0.5, 0.4)


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("photos", type=Path, help="a folder, such as CLIC 2025")
    clean = middles(load_some(parser.parse_args().photos, stride=5, reduction=2), 128)
    shake = torch.eye(9).roll(1, 0) + torch.eye(9) + F.pad(torch.ones(1, 5), (0, 4, 4, 4))  # a diagonal with a branch
    problems = {"deblurring": imaging.deblurring(clean, shake / shake.sum()), "inpainting": imaging.inpainting(clean)}
    rows, starts = {}, [0.005, 0.015]
    for ratio in RATIOS:
        make = functools.partial(WaveletPrior, level_weights=[ratio**level for level in range(4)])
        solvers = [functools.partial(problem.solve, make) for problem in problems.values()]
        found = list(map(best, solvers, starts))
        starts = [result.weight for result in found]
        rows[str(ratio)] = [*found, f"{statistics.mean(result.score for result in found):.2f}"]
    print_table("ratio: PSNR, dB (weight)", [*problems, "mean"], rows)


if __name__ == "__main__":
    main()
