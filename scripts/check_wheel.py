"""Build the sdist and from it the wheel, check what they hold, and run the commands from the wheel alone.

    python scripts/check_wheel.py

The wheel goes into an empty folder, and takes its dependencies from the running environment.
"""

import os
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SHIPPED = {".py", ".pyi", ".typed", ".npz", ".safetensors"}
COMMANDS = [
    "--version",
    "demo -o demo",
    "denoise demo/directions.png -o clean.png",
    "compress clean.png -o clean.qdw",
    "decompress clean.qdw -o back.png",
]


def check_contents(kind: str, names: set[str]) -> None:
    wanted = {file.relative_to(ROOT).as_posix() for file in (ROOT / "qdwt").rglob("*") if file.suffix in SHIPPED}
    if missing := wanted - names:
        sys.exit(f"the {kind} lacks {sorted(missing)}")
    if strays := [name for name in names if name.startswith(("datasets/", "scripts/", "tests/"))]:
        sys.exit(f"the {kind} should not hold {sorted(strays)}")


def main() -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)

        def python(*arguments: str | Path) -> None:
            environment = os.environ | {"PYTHONPATH": str(folder / "site")}
            subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, check=True)

        python("-m", "build", "--quiet", "--outdir", folder, ROOT)
        (sdist,), (wheel,) = folder.glob("*.tar.gz"), folder.glob("*.whl")
        with tarfile.open(sdist) as tar, zipfile.ZipFile(wheel) as archive:
            check_contents("sdist", {name.partition("/")[2] for name in tar.getnames()})
            check_contents("wheel", set(archive.namelist()))
        python("-m", "pip", "install", "--quiet", "--no-deps", "--target", folder / "site", wheel)
        kernel_is_here = f"import qdwt.transform._fused as k; assert k.__file__.startswith({temporary!r}), k"
        python("-c", kernel_is_here)
        for command in COMMANDS:
            python("-m", "qdwt", *command.split())
        print(f"{wheel.name} ({wheel.stat().st_size / 1e6:.1f} MB) works")


if __name__ == "__main__":
    main()
