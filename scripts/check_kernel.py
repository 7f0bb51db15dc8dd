"""Build the CPU kernel in ways that an install does not, and check each build on seeded random shapes.

    apt-get install clang g++-aarch64-linux-gnu qemu-user
    python -m scripts.check_kernel [--only sanitizers aarch64] [--cases 200]

It is meant for x86-64 Linux with AVX2.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

PACKAGE = Path(__file__).parents[1] / "qdwt"
KERNEL = PACKAGE / "transform/engines/cpu/kernel"
PROGRAM = Path(__file__).with_name("kernel") / "check.cpp"
COMMON = [
    "-std=c++17",
    "-pthread",
    "-fno-strict-aliasing",
    "-ffp-contract=fast",
    "-Wno-psabi",
    f"-I{KERNEL}",
    f"-I{PACKAGE}",
]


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


def passes(build: Build, cases: int) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        program, sources = f"{folder}/check", [str(PROGRAM), str(KERNEL / f"{build.variant}.cpp")]
        flags = [*COMMON, *build.flags.split(), f"-DVARIANT={build.variant}"]
        steps = [build.compiler, *flags, *sources, "-o", program], [*build.emulator, program, str(cases)]
        return all(subprocess.run(step).returncode == 0 for step in steps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=BUILDS, default=list(BUILDS))
    parser.add_argument("--cases", type=int, default=200)
    args = parser.parse_args()
    tools = {tool for name in args.only for tool in (BUILDS[name].compiler, *BUILDS[name].emulator)}
    if missing := sorted(tool for tool in tools if not shutil.which(tool)):
        parser.error(f"{', '.join(missing)} not found: install them, or choose other builds with --only")
    for name in args.only:
        print(f"{name}: ", end="", flush=True)
        if not passes(BUILDS[name], args.cases):
            sys.exit(f"{name} failed")


if __name__ == "__main__":
    main()
