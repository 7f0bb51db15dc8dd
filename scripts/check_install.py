"""Check the installed qdwt: that it has both of its kernels, and that its commands run.

python scripts/check_install.py
"""

import sys
import tempfile
from contextlib import chdir

from qdwt.cli import main as run
from qdwt.codec import native
from qdwt.transform.engines import cpu

COMMANDS = [
    "doctor",
    "demo -o demo",
    "denoise demo/directions.png -o clean.png",
    "compress clean.png -o clean.qdw",
    "decompress clean.qdw -o back.png",
    "show back.png -o bands.png --wavelet tuned",
]


def main() -> None:
    if not cpu.available:
        sys.exit(f"the transform's kernel is {cpu.describe()}")
    if native.instruction_set is None:
        sys.exit("the codec's kernel is not built, or cannot be loaded")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for command in COMMANDS:
            print(f"$ qdwt {command}", flush=True)
            if run(command.split()):
                sys.exit(f"qdwt {command} failed")


if __name__ == "__main__":
    main()
