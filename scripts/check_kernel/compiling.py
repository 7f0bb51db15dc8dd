"""Building a program from the checkout's C++."""

import shutil
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).parents[2]
COMMON = "-std=c++17", "-pthread", "-fno-strict-aliasing", "-ffp-contract=fast", "-Wno-psabi", "-Iqdwt"


def build(compiler: str, flags: Sequence[str], sources: Iterable[Path], output: Path) -> None:
    """Paths of sources are relative to `ROOT`. Each is compiled by itself, so that any ccache can remember it."""
    launcher, objects = ["ccache"] if shutil.which("ccache") else [], []
    for source in sources:
        objects.append(output.with_name(f"{source.stem}.o"))
        subprocess.run([*launcher, compiler, *COMMON, *flags, "-c", source, "-o", objects[-1]], cwd=ROOT, check=True)
    subprocess.run([compiler, "-pthread", *flags, *objects, "-o", output], check=True)
