"""Build the transform's CPU kernels in ways that an install does not, and check each build on seeded random shapes.

    apt-get install clang g++-aarch64-linux-gnu qemu-user
    python -m scripts.check_kernel [--only sanitizers aarch64] [--kernels compact] [--cases 200]

It is meant for x86-64 Linux with AVX2.
"""

import itertools
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qdwt.banks import Compact, CompactComplex
from qdwt.transform.compact.cpu.programs import compile_taps
from scripts.common.arguments import new_parser

PACKAGE, PROGRAMS = Path(__file__).parents[2] / "qdwt", Path(__file__).parent
#: Each kernel's sources, and the program that checks it.
KERNELS = {
    "fft": (PACKAGE / "transform/fourier/cpu/kernel", PROGRAMS / "check.cpp"),
    "compact": (PACKAGE / "transform/compact/cpu/kernel", PROGRAMS / "check_compact.cpp"),
}
COMMON = ["-std=c++17", "-pthread", "-fno-strict-aliasing", "-ffp-contract=fast", "-Wno-psabi", f"-I{PACKAGE}"]


class Build(NamedTuple):
    compiler: str
    variant: str
    flags: str
    emulator: tuple[str, ...] = ()


BUILDS = {
    "sanitizers": Build("g++", "avx2", "-O1 -fsanitize=address,undefined -fno-sanitize-recover=all"),
    "races": Build("g++", "avx2", "-O1 -fsanitize=thread"),
    "clang": Build("clang++", "avx2", "-O3"),
    "aarch64": Build("aarch64-linux-gnu-g++", "baseline", "-O3 -static", ("qemu-aarch64",)),
    "wide": Build("g++", "baseline", "-Og -DBASELINE_BYTES=64 -DPLAIN_ARRAYS"),  # AVX-512's shapes, and MSVC's vectors
}


def compact_wavelets() -> str:
    """Taps and their programs, as check_compact.cpp reads them."""
    real, complex_, numbers = Compact(), CompactComplex(), []
    for taps, design in (real.taps, real), (complex_.taps, complex_), (np.sin(real.taps * 99) / 8, None):
        programs = compile_taps(taps, design)
        numbers += [*taps.shape[:2], int(design is None), len(programs), *taps.flat, *programs]
    return " ".join(map(str, numbers))


def passes(kernel: str, build: Build, cases: int) -> bool:
    sources, check = KERNELS[kernel]
    with tempfile.TemporaryDirectory() as folder:
        program, wavelets = Path(folder, "check"), Path(folder, "wavelets.txt")
        wavelets.write_text(compact_wavelets())
        flags = [*COMMON, *build.flags.split(), f"-I{sources}", f"-DVARIANT={build.variant}"]
        steps = (
            [build.compiler, *flags, check, sources / f"{build.variant}.cpp", "-o", program],
            [*build.emulator, program, cases, wavelets],
        )
        return all(subprocess.run(list(map(str, step))).returncode == 0 for step in steps)


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=BUILDS, default=list(BUILDS))
    parser.add_argument("--kernels", nargs="+", choices=KERNELS, default=list(KERNELS))
    parser.add_argument("--cases", type=int, default=200)
    args = parser.parse_args()
    tools = {tool for name in args.only for tool in (BUILDS[name].compiler, *BUILDS[name].emulator)}
    if missing := sorted(tool for tool in tools if not shutil.which(tool)):
        parser.error(f"{', '.join(missing)} not found: install them, or choose other builds with --only")
    for kernel, name in itertools.product(args.kernels, args.only):
        print(f"{kernel}, {name}: ", end="", flush=True)
        if not passes(kernel, BUILDS[name], args.cases):
            sys.exit(f"the {kernel} kernel failed in the build {name!r}")


if __name__ == "__main__":
    main()
