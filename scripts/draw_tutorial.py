"""Run the tutorial's code, and keep its pictures as JPEG: python -m scripts.draw_tutorial docs/images/tutorial"""

import contextlib
import re
import tempfile
from pathlib import Path
from typing import Any

from PIL import Image

from scripts.common.arguments import new_parser

TUTORIAL = Path(__file__).parents[1] / "docs" / "tutorial.md"
QUOTED = ("noisy", "by_real", "by_complex", "clean", "trained", "decoded")  # the results whose PSNR the page gives


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("folder", type=Path, help="where the pictures go")
    folder = parser.parse_args().folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    names: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for code in re.findall(r"^```python\n(.*?)^```", TUTORIAL.read_text("utf-8"), re.MULTILINE | re.DOTALL):
            exec(code, names)
        for path in Path().glob("*.png"):
            with Image.open(path) as picture:
                picture.save(folder / f"{path.stem}.jpg", quality=88)
    for name in QUOTED:
        print(f"{name}: {names['psnr'](names[name]):.1f} dB")


if __name__ == "__main__":
    main()
