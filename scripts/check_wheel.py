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
BUILT = {".pyc", ".so", ".pyd"}  # every other file under qdwt/ is shipped
KERNELS = (
    "qdwt/transform/_fused.",
    "qdwt/transform/_compact.",
    "qdwt/denoising/_winograd.",
    "qdwt/priors/_penalty.",
    "qdwt/codec/_kernel.",
)
NOT_SHIPPED = "checkpoints/", "datasets/", "docs/", "scripts/", "tests/"


def check_contents(kind: str, names: set[str]) -> None:
    files = [file for file in (ROOT / "qdwt").rglob("[!.]*") if file.is_file() and file.suffix not in BUILT]
    if missing := {file.relative_to(ROOT).as_posix() for file in files} - names:
        sys.exit(f"the {kind} lacks {sorted(missing)}")
    if strays := [name for name in names if name.startswith(NOT_SHIPPED)]:
        sys.exit(f"the {kind} should not hold {sorted(strays)}")


def check_kernels(names: set[str]) -> None:
    """By their files, since an editable install in the same environment could lend its own to an import."""
    for kernel in KERNELS:
        if not any(name.startswith(kernel) and Path(name).suffix in BUILT for name in names):
            sys.exit(f"the wheel lacks {kernel}*: `pip install --verbose .` shows why it did not compile")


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
            check_kernels(set(archive.namelist()))
        python("-m", "pip", "install", "--quiet", "--no-deps", "--target", folder / "site", wheel)
        python("-c", f"import qdwt; assert qdwt.__file__.startswith({temporary!r}), qdwt")
        python("-m", "qdwt", "--version")
        python(ROOT / "scripts" / "check_install.py")
        print(f"{wheel.name} ({wheel.stat().st_size / 1e6:.1f} MB) works")


if __name__ == "__main__":
    main()
