"""How well each transform restores grey images by shrinkage, and how far it is from shift-invariant.

    python -m scripts.benchmark_restoration IMAGES [--side 256] [--mode zero]

The PSNR of the dual tree is in dB, and those of the others are gains over it. docs/results.md gives the method.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from datasets.folders import load_folder
from qdwt.banks import ComplexFrame
from scripts.benchmark_restoration.tasks import TASKS, judge
from scripts.benchmark_restoration.transforms import PERIOD, dual_tree, ours, separable
from scripts.common.arguments import new_parser
from scripts.common.tables import print_header, print_row

FRAMES = ("frame", "compact", "complex", "compact-complex")


def main(argv: Sequence[str] | None = None) -> None:
    parser = new_parser(__doc__)
    parser.add_argument("images", type=Path, help="a folder, such as Set12")
    parser.add_argument("--side", type=int, default=256, help="of the crop at the top left of each image")
    parser.add_argument("--mode", choices=["symmetric", "zero"], help="also measure each frame with these borders")
    args = parser.parse_args(argv)
    images = list(load_folder(args.images, grey=True).values())
    most = min(min(image.shape) for image in images)
    if args.side % PERIOD or not 2 * PERIOD <= args.side <= most:
        parser.error(f"--side must be a multiple of {PERIOD} from {2 * PERIOD} to {most}, got {args.side}")
    clean = torch.tensor(np.stack([image[: args.side, : args.side] for image in images])) / 255

    twelve = ComplexFrame(directions=12)
    rivals = {
        "separable sym4": separable(),
        "frame": ours("frame"),
        "compact": ours("compact"),
        "complex": ours("complex"),
        "complex, 12 12 6 6": ours([twelve, twelve, "complex", "complex"]),
        "compact-complex": ours("compact-complex"),
        "complex, symmetric": ours("complex", "symmetric"),
        "compact-complex, symmetric": ours("compact-complex", "symmetric"),
    }
    if args.mode:
        rivals |= {f"{name}, {args.mode}": ours(name, args.mode) for name in FRAMES}
    print_header("transform", *(task.__name__ for task in TASKS), "mean", "variation")
    baseline, variation = judge(dual_tree(), clean)
    print_row("dual tree", *(f"{db:.2f}" for db in [*baseline, baseline.mean()]), f"{variation:.1%}")
    for name, transform in rivals.items():
        scores, variation = judge(transform, clean)
        gains = scores - baseline
        print_row(name, *(f"{db:+.2f}" for db in [*gains, gains.mean()]), f"{variation:.1%}")


if __name__ == "__main__":
    main()
