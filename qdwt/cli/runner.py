"""The folder runner: one thread reads ahead and one writes behind, while the main thread works."""

import os
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from threading import Lock
from typing import Any

from tqdm import tqdm

from qdwt._files import remove_leftovers
from qdwt.cli.jobs import Job, Naming, plan
from qdwt.cli.ranks import conclude, rank_and_count
from qdwt.cli.report import Report, describe, say

_WINDOW_FILES = 32
_WINDOW_PIXELS = 1 << 21  # files are read until they add up to this, and then batched by size
_OVERLAP_PIXELS = 1 << 24  # above this, memory counts for more than the little time that overlap saves

_Window = list[tuple[Job, Any]]


@dataclass(frozen=True)
class Task:
    """What a command does to each file.

    Attributes:
        read: From a path to an item.
        pixels: The size of an item.
        process: From a batch of items to as many results.
        write: Writes a result atomically, and returns notes for the user.
        batch_key: Items with equal keys may share a batch. Without it every batch has one item.
    """

    naming: Naming
    read: Callable[[Path], Any]
    pixels: Callable[[Any], int]
    process: Callable[[list[Any]], list[Any]]
    write: Callable[[Path, Any], Sequence[str]]
    batch_key: Callable[[Any], Hashable] | None = None


def run(task: Task, inputs: Sequence[Path], output: str, *, overwrite: bool) -> int:
    """Do this rank's share of the files, print a summary, and return the exit status."""
    rank, count = rank_and_count()
    share = plan(inputs, output, task.naming)[rank::count]
    accepted = [job for job in share if not job.refusal]
    remove_leftovers(job.target for job in accepted)
    jobs = [job for job in accepted if overwrite or not os.path.lexists(job.target)]
    report = Report(skipped=len(accepted) - len(jobs), failures=[job.refusal for job in share if job.refusal])

    quiet = len(jobs) < 2 or rank > 0
    with tqdm(total=len(jobs), unit="file", leave=False, disable=quiet or None) as bar:
        try:
            _Pipeline(task, jobs, report, bar).run()
        except KeyboardInterrupt:
            report.print()
            raise
    return conclude(report)


class _Pipeline:
    def __init__(self, task: Task, jobs: list[Job], report: Report, bar: tqdm) -> None:
        self.task, self.unread, self.report, self.bar = task, deque(jobs), report, bar
        self.lock = Lock()

    def run(self) -> None:
        """At most three windows are in memory: one being read, one worked on and one written."""
        with ThreadPoolExecutor(1) as reader, ThreadPoolExecutor(1) as writer:
            ahead: Future[_Window] | None = None
            behind: list[Future[None]] = []
            while window := ahead.result() if ahead else self.read_window():
                overlap = sum(self.task.pixels(item) for _, item in window) <= _OVERLAP_PIXELS
                ahead = reader.submit(self.read_window) if overlap else None
                writes = [writer.submit(self.write, self.process(batch)) for batch in self.batches(window)]
                window.clear()
                for write in behind if overlap else behind + writes:
                    write.result()
                behind = writes

    def read_window(self) -> _Window:
        window: _Window = []
        files, pixels = _WINDOW_FILES if self.task.batch_key else 1, 0
        while self.unread and len(window) < files and pixels < _WINDOW_PIXELS:
            job = self.unread.popleft()
            try:
                item = self.task.read(job.source)
                pixels += self.task.pixels(item)
                window.append((job, item))
            except Exception as error:
                self.finish(job, error)
        return window

    def batches(self, window: _Window) -> list[_Window]:
        groups = defaultdict(list)
        for job, item in window:
            groups[self.task.batch_key and self.task.batch_key(item)].append((job, item))
        return list(groups.values())

    def process(self, batch: _Window) -> _Window:
        jobs, items = zip(*batch, strict=True)
        try:
            return list(zip(jobs, self.task.process(list(items)), strict=True))
        except Exception as error:
            if len(batch) == 1:
                self.finish(jobs[0], error)
                return []
        return [result for one in batch for result in self.process([one])]  # finds the culprit, or fits in memory

    def write(self, results: _Window) -> None:
        for job, result in results:
            try:
                job.target.parent.mkdir(parents=True, exist_ok=True)
                notes = self.task.write(job.target, result)
            except Exception as error:
                self.finish(job, error)
            else:
                if notes:
                    say(f"note: {job.source}: {'; '.join(notes)}")
                self.finish(job)

    def finish(self, job: Job, error: Exception | None = None) -> None:
        with self.lock:
            if error is None:
                self.report.written += 1
            else:
                self.report.failures.append(describe(error, job.source))
                self.bar.set_postfix(failed=len(self.report.failures), refresh=False)
            self.bar.update()
