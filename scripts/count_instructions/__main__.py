"""Count the instructions of the compact wavelets' Triton kernels, as compiled for an H100. No GPU is needed.

A row is one level. Its figures are the times that the H100's units need for those instructions, over the floor: the
time to read the input and write the result. They are lower bounds on a kernel's time, and not measurements.
"""

import argparse
import json
from typing import Any

import torch

from qdwt.transform.compact.gpu import launch
from qdwt.transform.compact.gpu.level import Level
from scripts.count_instructions import bounds, sass
from scripts.count_instructions.compiling import compiling
from scripts.count_instructions.levels import GRADIENTS, STEPS, WAVELETS, cases


def count(kernel: str, level: Level) -> dict[str, Any]:
    """The figures of one row."""
    x, low = level.empty(level.image_shape, level.dtype), level.empty(level.low_shape, level.dtype)
    bands, taps = level.empty(level.bands_shape, level.bands_dtype), torch.empty(level.taps_shape)
    with compiling("sm_90") as launches:
        launch.split(level, x, taps) if kernel == "split" else launch.merge(level, low, bands, taps)
    units = bounds.over_floor(launches, x.nbytes + low.nbytes + bands.nbytes)
    registers, spilt = map(max, zip(*(sass.resources(one.binary.asm["cubin"]) for one in launches), strict=True))
    return {
        "launches": len(launches),
        "registers": registers,
        "spilt_bytes": spilt,
        "instructions_a_pixel": round(sum(bounds.issued(one).total() for one in launches) / x.numel(), 1),
        **{unit: round(ratio, 3) for unit, ratio in units.items()},
        "over_floor": round(max(units[unit] for unit in bounds.UNITS), 3),
    }


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wavelets", nargs="+", choices=WAVELETS, default=list(WAVELETS))
    parser.add_argument("--gradients", action="store_true", help="count the backward pass instead")
    parser.add_argument("--json", action="store_true", help="print a list of rows, and no table")
    args = parser.parse_args(arguments)
    found = [
        case | count(kernel, level)
        for case, kernel, level in cases(args.wavelets, GRADIENTS if args.gradients else STEPS)
    ]
    if args.json:
        print(json.dumps(found, indent=1))
        return
    lines = [list(found[0]), *([_cell(value) for value in row.values()] for row in found)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def _cell(value: object) -> str:
    return "×".join(map(str, value)) if isinstance(value, tuple) else str(value)


if __name__ == "__main__":
    main()
