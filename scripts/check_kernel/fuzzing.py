"""Fuzzing the .qdw decoder with Atheris, which follows the coverage of both its Python and its C++.

The extension is built with the address and undefined-behaviour sanitizers, and fuzz_target.py runs in a process that
has their runtime. The corpus grows from run to run in `FOLDER`, where a file that fails is kept too.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from qdwt._extras import require
from scripts.check_kernel.compiling import ROOT, build

COMPILER = "clang++"
FOLDER = ROOT / "build" / "fuzz"
SOURCES, SEEDS = Path("qdwt/codec/kernel"), ROOT / "tests/codec/samples"
FLAGS = (
    *("-O1", "-g1", "-fPIC", "-shared", "-Wno-unused-command-line-argument", f"-I{sysconfig.get_path('include')}"),
    *("-fsanitize=address,undefined,fuzzer-no-link", "-fno-sanitize-recover=all"),
    "-fno-sanitize=function,vptr",  # Atheris's runtime lacks these two
    "-fno-sanitize-coverage=trace-cmp",  # a range coder's comparisons tell nothing about its input, and are many
    *("-fprofile-instr-generate", "-fcoverage-mapping"),
)
LIMITS = "-max_len=4096", "-timeout=30", "-rss_limit_mb=3000", "-malloc_limit_mb=1000"
OPTIONS = "-entropic_scale_per_exec_time=1", "-detect_leaks=0", "-print_funcs=0", "-print_final_stats=1"
PROGRESS = re.compile(rb'INFO: Instrumenting|#\d+\t(NEW|REDUCE|RELOAD|pulse)|######|"')  # the lines that are not shown


def survives_fuzzing(seconds: int) -> bool:
    corpus, library, profile = FOLDER / "corpus", FOLDER / "_kernel.so", FOLDER / "lines.profraw"
    corpus.mkdir(parents=True, exist_ok=True)
    for seed in SEEDS.glob("*.qdw"):
        shutil.copy(seed, corpus)
    build(COMPILER, FLAGS, [SOURCES / path.name for path in (ROOT / SOURCES).glob("*.cpp")], library)
    runtime = Path(require("atheris", "dev").path(), "asan_with_fuzzer.so")
    environment = os.environ | {
        "LD_PRELOAD": f"{runtime} libstdc++.so.6",  # the runtime must find the second, to follow exceptions
        "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=0:quarantine_size_mb=64",  # Python leaks at exit
        "LLVM_PROFILE_FILE": str(profile),
        "OMP_NUM_THREADS": "1",
    }
    options = [f"-max_total_time={seconds}", f"-artifact_prefix={FOLDER}/", *OPTIONS]
    command = [sys.executable, "-m", "scripts.check_kernel.fuzz_target", library, corpus, *options, *LIMITS]
    with subprocess.Popen(list(map(str, command)), cwd=ROOT, env=environment, stderr=subprocess.PIPE) as fuzzer:
        for line in fuzzer.stderr or ():
            if not PROGRESS.match(line):
                print(line.decode(errors="replace"), end="", flush=True)
    if fuzzer.returncode:
        return False
    _print_coverage(library, profile)
    return True


def _print_coverage(library: Path, profile: Path) -> None:
    if shutil.which("llvm-profdata") and shutil.which("llvm-cov"):
        merged = profile.with_suffix(".profdata")
        subprocess.run(["llvm-profdata", "merge", profile, "-o", merged], check=True)
        options = f"-instr-profile={merged}", "-show-region-summary=false", "-show-branch-summary=false"
        subprocess.run(["llvm-cov", "report", library, *options, ROOT / SOURCES], check=True)
