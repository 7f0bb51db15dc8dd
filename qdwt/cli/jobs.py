"""Which input goes to which output.

The plan must not depend on which outputs exist: ranks make it at different times, and share it out by position.
"""

import os
import tempfile
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from qdwt.cli.report import describe


@dataclass(frozen=True)
class Naming:
    """The suffixes that a command looks for in folders, and those that it can write.

    In a folder, outputs get the first of `writes`, unless `keeps_format`.
    """

    reads: tuple[str, ...]
    writes: tuple[str, ...]
    keeps_format: bool = False


@dataclass(frozen=True)
class Job:
    """One input and its output. A job with a refusal is only reported."""

    source: Path
    target: Path
    refusal: str | None = None


def find(inputs: Sequence[Path], suffixes: tuple[str, ...], *, output: Path | None = None) -> list[Job]:
    """The files named, and those with these suffixes in the folders named. Targets are the paths within the folders."""
    jobs: list[Job] = []
    for path in inputs:
        if not os.path.isdir(path):
            jobs.append(Job(path, Path(path.name), _unreadable(path)))
        elif found := list(_search(path, suffixes, output)):
            jobs += found
        else:
            jobs.append(Job(path, Path(), f"{path}: no files in this folder end in {', '.join(suffixes)}"))
    return list({(_real(job.source), job.target): job for job in jobs}.values())


def plan(inputs: Sequence[Path], output: str, naming: Naming) -> list[Job]:
    """Give every input an output of its own that is not an input, or a refusal."""
    destination = Path(output)
    jobs = find(inputs, naming.reads, output=destination)
    if _names_a_file(output, inputs, naming):
        jobs = [replace(job, target=destination) for job in jobs]
    else:
        jobs = [replace(job, target=destination / job.target) for job in jobs]
        if not naming.keeps_format:
            jobs = _change_suffix(jobs, naming.writes[0], destination)

    sources = {_identity(job.source) for job in jobs} - {None}
    folders = [_real(path) for path in inputs if os.path.isdir(path)]
    searched = [folder for folder in folders if folder not in _real(destination).parents]
    name = _name_on_disk(jobs, destination)
    claims = Counter(name(job.target) for job in jobs if not job.refusal)

    def refusal(job: Job) -> str | None:
        if _identity(job.target) in sources:
            return "is an input, and inputs are never overwritten"
        if claims[name(job.target)] > 1:
            return "would also be the output of another input"
        if job.target.suffix.lower() in naming.reads and any(map(_real(job.target).is_relative_to, searched)):
            return "would lie among the inputs, and be taken for one by the next run"
        return "is a folder" if os.path.isdir(job.target) else None

    return [
        replace(job, refusal=f"{job.source}: its output {job.target} {reason}")
        if not job.refusal and (reason := refusal(job))
        else job
        for job in jobs
    ]


def _search(root: Path, suffixes: tuple[str, ...], output: Path | None, within: Path = Path()) -> Iterator[Job]:
    """Walk in sorted order, past hidden names, links to folders and the output folder."""
    try:
        with os.scandir(root / within) as listing:
            entries = sorted((entry for entry in listing if not entry.name.startswith(".")), key=lambda e: e.name)
    except OSError as error:
        yield Job(root / within, within, describe(error, root / within))
        return
    for entry in entries:
        path = Path(entry.path)
        if entry.is_dir(follow_symlinks=False):
            if output is None or _identity(path) != _identity(output):
                yield from _search(root, suffixes, output, within / entry.name)
        elif path.suffix.lower() in suffixes:
            yield Job(path, within / entry.name, _unreadable(path))


def _unreadable(path: Path) -> str | None:
    if os.path.isfile(path):
        return None
    return f"{path}: {'not a regular file' if os.path.exists(path) else 'no such file or folder'}"


def _names_a_file(output: str, inputs: Sequence[Path], naming: Naming) -> bool:
    if os.path.isdir(output) or output.endswith(("/", os.sep)):
        return False
    suffix = Path(output).suffix.lower()
    one_file = len(inputs) == 1 and not os.path.isdir(inputs[0])
    if one_file and suffix in naming.writes:
        return True
    if one_file and (suffix or os.path.exists(output)):
        raise ValueError(f"cannot write {output}: end its name in {', '.join(naming.writes)}, or in / for a folder")
    if suffix in naming.writes or os.path.exists(output):
        raise ValueError(f"{output} names a file, but a folder or several inputs need a folder as their output")
    return False


def _change_suffix(jobs: list[Job], suffix: str, output: Path) -> list[Job]:
    """Turn a.png into a.qdw; but if there is an a.jpg too, into a.png.qdw."""
    short = [job if job.refusal else replace(job, target=job.target.with_suffix(suffix)) for job in jobs]
    name = _name_on_disk(short, output)
    claims = Counter(name(job.target) for job in short if not job.refusal)
    return [
        replace(old, target=Path(f"{old.target}{suffix}")) if claims[name(new.target)] > 1 else new
        for old, new in zip(jobs, short, strict=True)
    ]


def _name_on_disk(jobs: Iterable[Job], output: Path) -> Callable[[Path], str]:
    """A function that gives equal names to the targets that would be one file."""

    def exact(path: Path) -> str:
        return os.path.join(_real(path.parent), path.name)

    def folded(path: Path) -> str:
        return unicodedata.normalize("NFD", exact(path)).casefold()

    targets = {job.target for job in jobs}
    matters = len(set(map(folded, targets))) < len(set(map(exact, targets)))
    return folded if matters and _ignores_case(output) else exact


def _ignores_case(folder: Path) -> bool:
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(prefix=".qdwt-", dir=folder) as probe:
        return (folder / Path(probe.name).name.upper()).exists()


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _identity(path: Path) -> tuple[int, int] | None:
    """What all names of a file share, hard and symbolic links included."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
