"""The folder runner: one thread reads ahead and one writes behind, while the main thread works."""

import os
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar

from tqdm import tqdm

from qdwt._files import remove_leftovers
from qdwt.cli.jobs import Job, Naming, plan
from qdwt.cli.report import Report, describe, say
from qdwt.cli.sidecars import Carry, Courier
from qdwt.cli.torchrun import rank_and_count, share_out

_WINDOW_ITEMS = 32
_WINDOW_PIXELS = 1 << 21  # files or planes are read until they add up to this, and then batched by size
_OVERLAP_PIXELS = 1 << 24  # above this, memory counts for more than the little time that overlap saves

_Item = TypeVar("_Item")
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
        is_lazy: Whether a result's source is read and worked on only while it is written, as a stack's is. The main
            thread then writes it, so that Ctrl-C is heard.
        sidecars: Which of an input's sidecar files go with its output.
    """

    naming: Naming
    read: Callable[[Path], Any]
    pixels: Callable[[Any], int]
    process: Callable[[list[Any]], list[Any]]
    write: Callable[[Path, Any], Sequence[str]]
    batch_key: Callable[[Any], Hashable] | None = None
    is_lazy: Callable[[Any], bool] = lambda item: False
    sidecars: Carry = Carry.NOTHING


def run(task: Task, inputs: Sequence[Path], output: str, *, overwrite: bool, keep_dates: bool = False) -> int:
    """Do this rank's share of the files, print a summary, and return the exit status."""
    rank, count = rank_and_count()
    jobs, passed_over = plan(inputs, output, task.naming)
    courier = Courier(task.sidecars, jobs, overwrite=overwrite, keep_dates=keep_dates)

    def work(share: int) -> Report:
        report = Report(passed_over=passed_over if share == 0 else [])
        todo = _still_to_do(jobs[share::count], report, overwrite=overwrite)
        with tqdm(total=len(todo), unit="file", leave=False, disable=len(todo) < 2 or rank > 0 or None) as bar:
            try:
                _Pipeline(task, todo, courier, report, bar).run()
            except KeyboardInterrupt:
                report.print()
                raise
        return report

    return share_out(work, identity=repr([overwrite, [(str(job.source), str(job.target)) for job in jobs]]))


def windows(items: Iterable[_Item], pixels: Callable[[_Item], int], most: int = _WINDOW_ITEMS) -> Iterator[list[_Item]]:
    """Group items into lists that are worth a batch and fit in memory. None is taken before its list is asked for.

    >>> [len(window) for window in windows([10**6] * 7, pixels=lambda size: size)]
    [3, 3, 1]
    """
    remaining = iter(items)

    def take() -> list[_Item]:
        window, total = [], 0
        for item in remaining:
            window.append(item)
            total += pixels(item)
            if len(window) == most or total >= _WINDOW_PIXELS:
                break
        return window

    return iter(take, [])


def _still_to_do(jobs: list[Job], report: Report, *, overwrite: bool) -> list[Job]:
    """The jobs that are neither refused nor done already. The others go into the report."""
    accepted = [job for job in jobs if not job.refusal]
    remove_leftovers(job.target for job in accepted)
    todo = [job for job in accepted if overwrite or not os.path.lexists(job.target)]
    report.skipped += len(accepted) - len(todo)
    report.failures += [job.refusal for job in jobs if job.refusal]
    return todo


class _Pipeline:
    def __init__(self, task: Task, jobs: list[Job], courier: Courier, report: Report, bar: tqdm) -> None:
        self.task, self.courier, self.report, self.bar = task, courier, report, bar
        items = filter(None, map(self.read, jobs))
        self.unread = windows(items, lambda read: task.pixels(read[1]), _WINDOW_ITEMS if task.batch_key else 1)
        self.lock = Lock()

    def run(self) -> None:
        """At most three windows are in memory: one being read, one worked on and one written."""
        with ThreadPoolExecutor(1) as reader, ThreadPoolExecutor(1) as writer:
            ahead: Future[_Window] | None = None
            behind: list[Future[None]] = []
            while window := ahead.result() if ahead else self.read_window():
                overlap = sum(self.task.pixels(item) for _, item in window) <= _OVERLAP_PIXELS
                ahead = reader.submit(self.read_window) if overlap else None
                writes = [self.start_writing(self.process(batch), writer) for batch in self.batches(window)]
                window.clear()
                for write in behind if overlap else behind + writes:
                    write.result()
                behind = writes

    def read_window(self) -> _Window:
        return next(self.unread, [])

    def read(self, job: Job) -> tuple[Job, Any] | None:
        try:
            return job, self.task.read(job.source)
        except Exception as error:
            self.finish(job, error)
            return None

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

    def start_writing(self, results: _Window, writer: ThreadPoolExecutor) -> Future[None]:
        self.write([(job, result) for job, result in results if self.task.is_lazy(result)])
        return writer.submit(self.write, [(job, result) for job, result in results if not self.task.is_lazy(result)])

    def write(self, results: _Window) -> None:
        for job, result in results:
            try:
                job.target.parent.mkdir(parents=True, exist_ok=True)
                with self.courier.accompanying(job) as left_behind:
                    notes = [*job.notes, *self.task.write(job.target, result), *left_behind]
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
