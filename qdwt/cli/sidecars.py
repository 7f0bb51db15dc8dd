"""What an output takes from its input apart from the picture: sidecar files, and the modification time."""

import filecmp
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import Enum, auto
from functools import cached_property
from pathlib import Path
from threading import Lock

from qdwt._files import atomic_write
from qdwt.cli.jobs import Job
from qdwt.images import sidecars
from qdwt.images.suffixes import with_suffix


class Carry(Enum):
    """Which sidecars go with an output."""

    NOTHING = auto()  # it is another picture, such as a drawing of the input
    NOTHING_WITH_A_NOTE = auto()  # it has another size
    WITHOUT_OVERVIEWS = auto()  # its pixels have changed
    ALL = auto()


class Courier:
    def __init__(self, carry: Carry, jobs: Sequence[Job], *, overwrite: bool, keep_dates: bool) -> None:
        self._carry, self._jobs, self._overwrite, self._keep_dates = carry, jobs, overwrite, keep_dates
        self._locks: dict[Path, Lock] = {}

    @contextmanager
    def accompanying(self, job: Job) -> Iterator[list[str]]:
        """Copy the sidecars, let the block write the output, and set its date. Gives notes on sidecars left behind.

        The sidecars come first, because a run that resumes takes an existing output for finished work.
        """
        lock = self._locks.setdefault(with_suffix(job.source, ""), Lock())  # a.png and a.jpg share a.xmp
        with lock, self._copying(job) as notes:
            yield notes

    @contextmanager
    def _copying(self, job: Job) -> Iterator[list[str]]:
        copies, notes = self._plan(job) if self._carry is not Carry.NOTHING else ({}, [])
        new = [target for target in copies if not os.path.lexists(target)]
        try:
            for target, source in copies.items():
                with source.open("rb") as original, atomic_write(target) as copy:
                    shutil.copyfileobj(original, copy)
                self._date(source, target)
            yield notes
        except BaseException:
            for target in new:
                target.unlink(missing_ok=True)
            raise
        self._date(job.source, job.target)

    def _plan(self, job: Job) -> tuple[dict[Path, Path], list[str]]:
        """The copies to make, as {target: source}, and notes."""
        found = sidecars.find(job.source)
        carried = {kind: path for kind, path in found.items() if self._carries(kind)}
        existing = sidecars.find(job.target)
        copies = {existing.get(kind) or sidecars.name_for(kind, job.target): path for kind, path in carried.items()}
        notes = []
        if left := [path.name for kind, path in found.items() if kind not in carried]:
            notes.append(f"did not copy {', '.join(left)}, which would not match the output's pixels")
        if stale := [path.name for kind, path in existing.items() if kind not in carried]:
            notes.append(f"{', '.join(stale)} already lay beside the output, and may not match it")
        return {target: source for target, source in copies.items() if self._is_needed(source, target)}, notes

    def _carries(self, kind: str) -> bool:
        return self._carry is Carry.ALL or (self._carry is Carry.WITHOUT_OVERVIEWS and kind not in sidecars.OVERVIEWS)

    def _is_needed(self, source: Path, target: Path) -> bool:
        if not os.path.lexists(target):
            return True
        if filecmp.cmp(source, target, shallow=False):
            return False
        if os.path.realpath(target) in self._sidecars_of_inputs:
            raise ValueError(f"its sidecar would replace {target}, which belongs to an input; choose another output")
        if not self._overwrite:
            raise ValueError(f"its sidecar {target} exists with other contents; --overwrite replaces it")
        return True

    @cached_property
    def _sidecars_of_inputs(self) -> set[str]:
        sources = (job.source for job in self._jobs if os.path.isfile(job.source))
        return {os.path.realpath(path) for source in sources for path in sidecars.find(source).values()}

    def _date(self, source: Path, target: Path) -> None:
        if self._keep_dates:
            os.utime(target, ns=(target.stat().st_atime_ns, source.stat().st_mtime_ns))
