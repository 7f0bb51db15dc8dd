"""Draw the figures that the paper's captions describe, and print their numbers for docs/results.md.

    python -m scripts.paper_figures docs/images/paper [NAME ...]

Needs the `paper` extra.
"""

from collections.abc import Sequence
from pathlib import Path

from scripts.common.arguments import new_parser
from scripts.paper_figures import algorithm, appendices, geometry, wavelets
from scripts.paper_figures.drawing import save

FIGURES = {
    draw.__name__.replace("_", "-"): draw
    for part in (geometry, algorithm, appendices, wavelets)
    for draw in part.FIGURES
}


def main(argv: Sequence[str] | None = None) -> None:
    parser = new_parser(__doc__)
    parser.add_argument("folder", type=Path, help="where the pictures go")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"all by default: {', '.join(FIGURES)}")
    args = parser.parse_args(argv)
    if unknown := [name for name in args.names if name not in FIGURES]:
        parser.error(f"no figure is called {', '.join(unknown)}; choose from {', '.join(FIGURES)}")
    args.folder.mkdir(parents=True, exist_ok=True)
    for name in args.names or FIGURES:
        print(name)
        save(FIGURES[name](), args.folder / f"{name}.png")


if __name__ == "__main__":
    main()
