"""Build the C++ kernels in ways that an install does not, check each on seeded random cases, and fuzz the decoder.

    apt-get install clang libclang-rt-dev llvm g++-aarch64-linux-gnu qemu-user ccache
    python -m scripts.check_kernel [--only sanitizers fuzz] [--kernels codec] [--cases 200] [--fuzz-seconds 300]

A short pass through everything is `--cases 10 --fuzz-seconds 20`. It is meant for x86-64 Linux with AVX2.
Without ccache it compiles everything each time, and without llvm it does not report the fuzzer's coverage.
"""

import itertools
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from scripts.check_kernel import compiling, fuzzing
from scripts.check_kernel.codec_cases import codec_cases
from scripts.check_kernel.compact_cases import compact_cases
from scripts.common.arguments import new_parser


class Kernel(NamedTuple):
    """check_NAME.cpp checks it, given the number of cases and a file of `inputs(variant, cases)`."""

    sources: str
    inputs: Callable[[str, int], bytes] = lambda variant, cases: b""
    flags: str = ""


KERNELS = {
    "fft": Kernel("qdwt/transform/fourier/cpu/kernel"),
    "compact": Kernel("qdwt/transform/compact/cpu/kernel", compact_cases),
    "denoiser": Kernel("qdwt/denoising/kernel"),
    "prior": Kernel("qdwt/priors/kernel"),
    "codec": Kernel("qdwt/codec/kernel", codec_cases, "-UBASELINE_BYTES"),  # it has no variant for AVX-512
}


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


def check(name: str, build: Build, cases: int, inputs: bytes) -> subprocess.CompletedProcess[str]:
    kernel = KERNELS[name]
    flags = f"{build.flags} {kernel.flags} -I{kernel.sources} -DVARIANT={build.variant}".split()
    sources = Path(f"scripts/check_kernel/check_{name}.cpp"), Path(kernel.sources, f"{build.variant}.cpp")
    with tempfile.TemporaryDirectory() as folder:
        program, file = Path(folder, "check"), Path(folder, "inputs")
        file.write_bytes(inputs)
        compiling.build(build.compiler, flags, sources, program)
        return subprocess.run([*build.emulator, program, str(cases), file], stdout=subprocess.PIPE, text=True)


def failed_checks(kernels: list[str], builds: list[str], cases: int, jobs: int) -> list[str]:
    with ThreadPoolExecutor(jobs) as pool:
        runs = {}
        for kernel, build in itertools.product(kernels, builds):
            inputs = KERNELS[kernel].inputs(BUILDS[build].variant, cases)
            runs[f"{kernel}, {build}"] = pool.submit(check, kernel, BUILDS[build], cases, inputs)
        for title, run in runs.items():
            print(f"{title}: {run.exception() or run.result().stdout.strip()}", flush=True)
    return [title for title, run in runs.items() if run.exception() or run.result().returncode]


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=[*BUILDS, "fuzz"], default=[*BUILDS, "fuzz"])
    parser.add_argument("--kernels", nargs="+", choices=KERNELS, default=list(KERNELS))
    parser.add_argument("--cases", type=int, default=200)
    parser.add_argument("--fuzz-seconds", type=int, default=300)
    parser.add_argument("--jobs", type=int, default=min(os.cpu_count() or 1, 8), help="builds at a time")
    args = parser.parse_args()
    builds = [name for name in args.only if name in BUILDS]
    fuzz = "fuzz" in args.only and "codec" in args.kernels and args.fuzz_seconds > 0
    tools = {tool for name in builds for tool in (BUILDS[name].compiler, *BUILDS[name].emulator)}
    if missing := sorted(tool for tool in tools.union([fuzzing.COMPILER] if fuzz else []) if not shutil.which(tool)):
        parser.error(f"{', '.join(missing)} not found: install them, or choose other builds with --only")
    failed = failed_checks(args.kernels, builds, args.cases, args.jobs)
    if fuzz and not fuzzing.survives_fuzzing(args.fuzz_seconds):
        failed.append("codec, fuzz")
    if failed:
        sys.exit(f"failed: {'; '.join(failed)}")


if __name__ == "__main__":
    main()
