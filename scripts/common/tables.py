"""Tables in Markdown, printed whole or a row at a time."""

from collections.abc import Iterable, Mapping
from numbers import Real


def rounded(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def print_row(*cells: object) -> None:
    """Numbers keep three digits, or all before the point. For another form, pass text."""
    texts = [rounded(float(cell)) if isinstance(cell, Real) else str(cell) for cell in cells]
    print("|", " | ".join(texts), "|", flush=True)


def print_header(title: str, *columns: str) -> None:
    print()
    print_row(title, *columns)
    print("|---|" + "---:|" * len(columns))


def print_table(title: str, columns: Iterable[str], rows: Mapping[str, Iterable[object]]) -> None:
    print_header(title, *columns)
    for name, cells in rows.items():
        print_row(name, *cells)
