"""Which input goes to which output.

The plan must not depend on which outputs exist: ranks make it at different times, and share it out by position.
"""

import os
import tempfile
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from qdwt.cli.report import describe
from qdwt.images import sidecars
from qdwt.images.suffixes import suffix_of, with_suffix


@dataclass(frozen=True)
class Naming:
    """The suffixes that a command looks for in folders, and those that it can write.

    In a folder, outputs get the first of `writes`, unless `keeps_format`. Then an input whose suffix cannot be
    written gets the one that `fallbacks` has for it, or else the one that it has for "".
    """

    reads: tuple[str, ...]
    writes: tuple[str, ...]
    keeps_format: bool = False
    fallbacks: Mapping[str, str] = field(default_factory=dict)

    def suffix_for(self, source: Path) -> str:
        suffix = suffix_of(source)
        if self.keeps_format and suffix in self.writes:
            return source.name[-len(suffix) :]
        return self.fallbacks.get(suffix) or self.fallbacks.get("", self.writes[0])


@dataclass(frozen=True)
class Job:
    """One input and its output. A job with a refusal is only reported."""

    source: Path
    target: Path
    refusal: str | None = None
    notes: tuple[str, ...] = ()


class Listing(NamedTuple):
    """The jobs, and for each thing in the folders that is none, its suffix or another word for its kind."""

    jobs: list[Job]
    passed_over: list[str]


def search(inputs: Sequence[Path], suffixes: tuple[str, ...], *, output: Path | None = None) -> Listing:
    """The files named, and those with these suffixes in the folders named. Targets are the paths within the folders."""
    jobs: list[Job] = []
    passed_over: list[str] = []
    for path in inputs:
        if not os.path.isdir(path):
            jobs.append(Job(path, Path(path.name), _unreadable(path)))
            continue
        found = list(_walk(path, suffixes, output))
        passed_over += [kind for kind in found if isinstance(kind, str)]
        empty = Job(path, Path(), f"{path}: no files in this folder end in {', '.join(suffixes)}")
        jobs += [job for job in found if isinstance(job, Job)] or [empty]
    return Listing(list({(_real(job.source), job.target): job for job in jobs}.values()), passed_over)


def plan(inputs: Sequence[Path], output: str, naming: Naming) -> Listing:
    """Give every input an output of its own that is not an input, or a refusal."""
    destination = Path(output)
    jobs, passed_over = search(inputs, naming.reads, output=destination)
    if _names_a_file(output, inputs, naming):
        jobs = [replace(job, target=destination) for job in jobs]
    else:
        jobs = _with_suffixes([replace(job, target=destination / job.target) for job in jobs], naming, destination)
    return Listing(_with_refusals(jobs, inputs, destination, naming), passed_over)


def _with_refusals(jobs: list[Job], inputs: Sequence[Path], destination: Path, naming: Naming) -> list[Job]:
    sources = {_identity(job.source) for job in jobs} - {None}
    folders = [_real(path) for path in inputs if os.path.isdir(path)]
    searched = [folder for folder in folders if folder not in _real(destination).parents]
    name = _name_on_disk((job.target for job in jobs), destination)
    claims = Counter(name(job.target) for job in jobs if not job.refusal)

    def refusal(job: Job) -> str | None:
        if _identity(job.target) in sources:
            return "is an input, and inputs are never overwritten"
        if claims[name(job.target)] > 1:
            return "would also be the output of another input"
        if suffix_of(job.target) in naming.reads and any(map(_real(job.target).is_relative_to, searched)):
            return "would lie among the inputs, and be taken for one by the next run"
        return "is a folder" if os.path.isdir(job.target) else None

    return [
        replace(job, refusal=f"{job.source}: its output {job.target} {reason}")
        if not job.refusal and (reason := refusal(job))
        else job
        for job in jobs
    ]


def _walk(root: Path, suffixes: tuple[str, ...], output: Path | None, within: Path = Path()) -> Iterator[Job | str]:
    """A job for each input, in sorted order, and the kind of all else but their sidecars and the output."""
    try:
        with os.scandir(root / within) as listing:
            entries = sorted(listing, key=lambda entry: entry.name)
    except OSError as error:
        yield Job(root / within, within, describe(error, root / within))
        return
    names = {entry.name for entry in entries}
    images = {name for name in names if suffix_of(name) in suffixes}
    beside = (
        {name for image in images for name in sidecars.among(image, names.__contains__).values()}
        if names > images
        else ()
    )
    for entry in entries:
        path = Path(entry.path)
        if entry.is_dir() and output is not None and _identity(path) == _identity(output):
            continue
        if entry.name.startswith("."):
            yield "hidden"
        elif entry.is_dir(follow_symlinks=False):
            yield from _walk(root, suffixes, output, within / entry.name)
        elif suffix_of(path) in suffixes:
            yield Job(path, within / entry.name, _unreadable(path))
        elif entry.name not in beside:
            yield "linked folder" if entry.is_dir() else suffix_of(path) or "without a suffix"


def _unreadable(path: Path) -> str | None:
    if os.path.isfile(path):
        return None
    return f"{path}: {'not a regular file' if os.path.exists(path) else 'no such file or folder'}"


def _names_a_file(output: str, inputs: Sequence[Path], naming: Naming) -> bool:
    if os.path.isdir(output) or output.endswith(("/", os.sep)):
        return False
    suffix = suffix_of(output)
    one_file = len(inputs) == 1 and not os.path.isdir(inputs[0])
    if one_file and suffix in naming.writes:
        return True
    if one_file and (suffix or os.path.exists(output)):
        raise ValueError(f"cannot write {output}: end its name in {', '.join(naming.writes)}, or in / for a folder")
    if suffix in naming.writes or os.path.exists(output):
        raise ValueError(f"{output} names a file, but a folder or several inputs need a folder as their output")
    return False


def _with_suffixes(jobs: list[Job], naming: Naming, output: Path) -> list[Job]:
    """Turn a.png into a.qdw; but if there is an a.jpg too, into a.png.qdw."""

    def shortest(job: Job) -> Path:
        return with_suffix(job.target, naming.suffix_for(job.source))

    targets = [shortest(job) for job in jobs if not job.refusal]
    name = _name_on_disk(targets, output)
    claims = Counter(map(name, targets))

    def renamed(job: Job) -> Job:
        if job.refusal or (naming.keeps_format and shortest(job) == job.target):
            return job
        target = shortest(job)
        if claims[name(target)] > 1:
            target = Path(f"{job.target}{suffix_of(target)}")
        note = f"its format cannot be written, so the result is {target.name}"
        return replace(job, target=target, notes=(note,) if naming.keeps_format else ())

    return [renamed(job) for job in jobs]


def _name_on_disk(paths: Iterable[Path], output: Path) -> Callable[[Path], str]:
    """A function that gives equal names to the targets that would be one file."""

    def exact(path: Path) -> str:
        return os.path.join(_real(path.parent), path.name)

    def folded(path: Path) -> str:
        return _folded(exact(path))

    targets = set(paths)
    matters = len(set(map(folded, targets))) < len(set(map(exact, targets)))
    return folded if matters and _ignores_case(output) else exact


def _ignores_case(folder: Path) -> bool:
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(prefix=".qdwt-", dir=folder) as probe:
        return (folder / Path(probe.name).name.upper()).exists()


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _identity(path: Path) -> Hashable | None:
    """What all names of a file share, hard and symbolic links included.

    Some network and virtual file systems number every file 0. They have no hard links, but may ignore letter case.
    """
    try:
        status = path.stat()
    except OSError:
        return None
    if status.st_ino:
        return status.st_dev, status.st_ino
    return _folded(str(_real(path))), status.st_mtime_ns if os.path.isfile(path) else None


def _folded(name: str) -> str:
    return unicodedata.normalize("NFD", name).casefold()
