"""Time qdwt beside Haar, separable, dual-tree and curvelet transforms, and measure its memory and its first call.

    pip install ".[benchmarks]"
    python -m scripts.benchmark_speed [--only round-trip backward] [--chart speed.png]

All contenders run in this process, in turns, on the same data and thread count. Times are medians, in milliseconds.
"""

import warnings
from pathlib import Path

import torch

from qdwt.transform.compact import cpu as compact_cpu
from qdwt.transform.fourier import cpu
from scripts.benchmark_speed import costs, counts, deployment, first_calls, host, overheads, races
from scripts.common.arguments import new_parser
from scripts.common.timing import pool_memory

SECTIONS = {
    "round-trip": races.round_trip,
    "haar": races.haar,
    "feature-maps": races.feature_maps,
    "separable": races.separable,
    "volumes": races.volumes,
    "half-precision": races.half_precision,
    "undecimated": races.undecimated,
    "backward": races.backward,
    "dual-tree": races.dual_tree,
    "other-shapes": races.other_shapes,
    "no-kernel": races.no_kernel,
    "new-sizes": first_calls.new_sizes,
    "first-call": first_calls.first_call,
    "training": first_calls.training,
    "borders": overheads.borders,
    "thresholds": overheads.thresholds,
    "small": overheads.small,
    "memory": costs.memory,
    "scaling": costs.scaling,
    "counts": counts.counts,
    "compile": deployment.compiler,
    "onnx": deployment.onnx,
    "quantised": deployment.quantised,
    "variants": deployment.variants,
}
ON_REQUEST = {
    "curvelets": races.curvelets,  # it takes minutes
    "host": host.host,  # it needs Triton
    "operators": counts.counts,  # another name for "counts"
}


def main() -> None:
    sections = SECTIONS | ON_REQUEST
    parser = new_parser(__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=sections, default=list(SECTIONS), help="default: all but curvelets and host"
    )
    parser.add_argument("--device", type=torch.device, default="cuda" if torch.cuda.is_available() else "cpu")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--wavelets", nargs="+", help="time these instead of each section's own choice")
    parser.add_argument("--fresh-memory", action="store_true", help="let malloc give large blocks back to the system")
    parser.add_argument("--chart", type=Path, help="draw the round trips into this file")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    memory = "pooled" if not args.fresh_memory and pool_memory() else "fresh"
    print(f"torch {torch.__version__}, {args.device}, {torch.get_num_threads()} threads, {memory} memory")
    print(f"C++ extensions: for FFTs {cpu.describe()}; for convolutions {compact_cpu.describe()}")
    for name in args.only:
        sections[name](args)


if __name__ == "__main__":
    main()
