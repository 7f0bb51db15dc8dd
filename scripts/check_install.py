"""Check the installed qdwt: that it has all of its C++ extensions, and that its commands run.

python scripts/check_install.py
"""

import sys
import tempfile
from contextlib import chdir

from qdwt.cli import main as run
from qdwt.codec import native
from qdwt.denoising import convolution
from qdwt.priors import cpu as prior
from qdwt.transform.compact import cpu as compact_cpu
from qdwt.transform.fourier import cpu

COMMANDS = [
    "doctor",
    "demo -o demo",
    "denoise demo/directions.png -o clean.png",
    "compress clean.png -o clean.qdw",
    "decompress clean.qdw -o back.png",
    "show back.png -o bands.png --wavelet tuned",
]


def main() -> None:
    for name, engine in ("FFT", cpu), ("compact", compact_cpu):
        if not engine.available:
            sys.exit(f"the kernel for {name} wavelets is {engine.describe()}")
    for name, user in ("denoiser", convolution), ("learned prior", prior):
        if not user.extension.module:
            sys.exit(f"the {name}'s kernel is {user.extension.describe(user.variant)}")
    if native.instruction_set is None:
        sys.exit("the codec's kernel is not built, or cannot be loaded")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for command in COMMANDS:
            print(f"$ qdwt {command}", flush=True)
            if run(command.split()):
                sys.exit(f"qdwt {command} failed")


if __name__ == "__main__":
    main()
