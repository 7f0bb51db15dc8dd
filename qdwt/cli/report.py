"""What a run tells its user. All of it goes to standard error."""

import sys
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from tqdm import tqdm

from qdwt.images.files import READ_SUFFIXES, remedy_for

_MOST_KINDS = 8


class Remark(str):
    """A note that is too common to print for each file. The summary counts it: "12 files <remark>"."""


def say(message: str) -> None:
    """Print one line, above the progress bar if there is one."""
    tqdm.write(f"qdwt: {' '.join(message.splitlines())}", file=sys.stderr)


def describe(error: BaseException, about: Path | None = None) -> str:
    """The cause of an error in a user's terms, after the name of the file that it is about."""
    if isinstance(error, OSError) and error.strerror:
        name = error.filename2 or error.filename
        cause = error.strerror if name is None or str(name) == str(about) else f"{name}: {error.strerror}"
    elif isinstance(error, ValueError | OSError | ImportError):
        cause = str(error)
    else:
        cause = "out of memory" if isinstance(error, MemoryError) else f"{type(error).__name__}: {error}"
    return cause if about is None else f"{about}: {cause}"


def describe_passed_over(kinds: list[str]) -> str:
    """Count what a search of folders left out.

    >>> describe_passed_over([".txt", "hidden", ".txt"])
    '3 passed over (2 .txt, 1 hidden)'
    """
    counts = Counter(kinds).most_common()
    named = [f"{count} {kind}" for kind, count in counts[:_MOST_KINDS]] + ["..."] * (len(counts) > _MOST_KINDS)
    remedies = {remedy_for(kind) for kind, _ in counts if kind not in READ_SUFFIXES}
    return f"{len(kinds)} passed over ({'; '.join([', '.join(named), *sorted(filter(None, remedies))])})"


@dataclass
class Report:
    """The outcome of a run. `passed_over` has the kind of each thing in the folders that was not an input."""

    written: int = 0
    skipped: int = 0
    failures: list[str] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def __add__(self, other: "Report") -> "Report":
        return Report(**{name: value + getattr(other, name) for name, value in vars(self).items()})

    def print(self, label: str = "") -> None:
        """List the failures and count the outcomes. A run of one file that fails prints one line."""
        for remark, count in sorted(Counter(self.remarks).items()):
            say(f"{count} file{'s' * (count > 1)} {remark}")
        for failure in sorted(self.failures):
            say(f"error: {failure}")
        counts = [f"{self.written} written"]
        if self.skipped:
            counts.append(f"{self.skipped} skipped (the output exists; --overwrite replaces it)")
        if self.failures:
            counts.append(f"{len(self.failures)} failed")
        if self.passed_over:
            counts.append(describe_passed_over(self.passed_over))
        if self.written or self.skipped or self.passed_over or len(self.failures) != 1:
            say(label + ", ".join(counts))
