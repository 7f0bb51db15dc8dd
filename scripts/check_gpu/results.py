"""Writing each result as it comes, and the table of them all."""

import contextlib
import json
import traceback
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import torch

from qdwt._triton import guard

Row = dict[str, Any]

MOST_FAILURES = 20  # in the summary


class Checkup(NamedTuple):
    """What a part is given."""

    folder: Path
    part: str
    is_rehearsal: bool

    @property
    def device(self) -> torch.device:
        return torch.device("cpu") if self.is_rehearsal else torch.device("cuda", 0)

    @property
    def seconds(self) -> float:
        """For one figure."""
        return 0 if self.is_rehearsal else 0.02

    def write(self, **row: Any) -> None:
        with (self.folder / "results.jsonl").open("a", encoding="utf-8") as file:
            print(json.dumps({"part": self.part, **row}, ensure_ascii=False), file=file)

    def rows(self) -> list[Row]:
        path = self.folder / "results.jsonl"
        lines = path.read_text(encoding="utf-8").split("\n")[:-1] if path.exists() else []
        return [json.loads(line) for line in lines]

    @contextlib.contextmanager
    def figure(self, name: str, column: str, **details: Any) -> Iterator[Row]:
        """A row for the block to fill with `ms`. An error is written in its place, as is a fallback from Triton.

        The summary has a line for each `name`, and shows the rows that are `brief`.
        """
        row = {"name": name, "column": column, "brief": True, **details}
        try:
            yield row
            if problem := fallback(self.device):
                raise RuntimeError(problem)
        except Exception as error:
            traceback.print_exc()
            row["failure"] = f"{type(error).__name__}: {error}"
        self.write(**row)


def fallback(device: torch.device) -> str:
    """Why the Triton kernels do not run on this GPU, or nothing. They are then given another chance."""
    if device.type != "cuda" or (engine := guard.describe(device)) == guard.IN_USE:
        return ""
    guard.forgive(device)
    return f"the device ran {engine}"


def summary(rows: list[Row]) -> str:
    """In Markdown."""
    lines = ["{device}; torch {torch}; Triton {Triton}".format(**rows[0])]
    for part in dict.fromkeys(row["part"] for row in rows):
        shown = [row for row in rows if row["part"] == part and row.get("brief") and "failure" not in row]
        cells = {
            (row["name"], row["column"]): f"{row['ms']:.3g}" if row["ms"] < 100 else f"{row['ms']:.0f}" for row in shown
        }
        if columns := list(dict.fromkeys(column for _, column in cells)):
            lines += ["", f"| {part}, in ms | {' | '.join(columns)} |", "|---|" + "---:|" * len(columns)]
            for name in dict.fromkeys(name for name, _ in cells):
                lines.append(f"| {name} | {' | '.join(cells.get((name, column), '') for column in columns)} |")
    if outcomes := Counter(row["outcome"] for row in rows if "outcome" in row):
        lines += ["", "Tests: " + ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items()) + "."]
    failures = [row for row in rows if "failure" in row]
    lines += ["", f"{len(failures)} FAILED:" if failures else "All is well."]
    for row in failures[:MOST_FAILURES]:
        where = ", ".join(row[key] for key in ("part", "name", "column") if key in row)
        lines.append(f"- {where}: {row['failure'].partition(chr(10))[0][:200]}")
    return "\n".join(lines) + "\n"
