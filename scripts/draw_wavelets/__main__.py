"""Draw the pictures of docs/wavelets.md: python -m scripts.draw_wavelets docs/images"""

from pathlib import Path

import numpy as np
from PIL import Image

from qdwt import plot
from qdwt.banks import ComplexFrame
from scripts.common.arguments import new_parser
from scripts.draw_wavelets.shift_invariance import shift_invariance
from scripts.paper_figures.drawing import save


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("folder", type=Path, help="where the pictures go")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    six = Image.fromarray(np.vstack([np.asarray(draw("complex")) for draw in (plot.filters, plot.wavelets)]))
    twelve = plot.wavelets(ComplexFrame(directions=12))
    real_parts = twelve.crop((0, 0, twelve.width, twelve.height // 3))
    compact = Image.fromarray(np.vstack([np.asarray(plot.filters(name)) for name in ("compact", "compact-complex")]))
    for name, picture in {"complex": six, "complex-twelve": real_parts, "compact": compact}.items():
        picture.convert("L").save(folder / f"{name}.png", optimize=True)
    save(shift_invariance(), folder / "shift-invariance.png")


if __name__ == "__main__":
    main()
