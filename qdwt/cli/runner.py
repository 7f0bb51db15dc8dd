"""The folder runner: a pool of threads reads ahead and another writes behind, while the main thread works."""

import os
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple, Self, TypeVar

from tqdm import tqdm

from qdwt._files import remove_leftovers
from qdwt.cli.jobs import Job, Naming, plan
from qdwt.cli.report import Remark, Report, describe, say
from qdwt.cli.sidecars import Carry, Courier
from qdwt.cli.torchrun import rank_and_count, share_out
from qdwt.images import MAX_PIXELS

_WINDOW_ITEMS = 32
_WINDOW_PIXELS = 1 << 21  # files or planes are read until they add up to this, and then batched by size
_POOL_PIXELS = 1 << 27  # a pool takes no further file once it holds this many

_Item = TypeVar("_Item")
_Window = list[tuple[Job, Any]]


class Pools(NamedTuple):
    """The threads that read and that write, and the pixels of the largest image that is worth its memory to them.

    A larger one is read, worked on and written before the next.
    """

    readers: int = 1
    writers: int = 1
    pixels: int = 1 << 24

    @classmethod
    def for_this_machine(cls) -> Self:
        """Enough to keep a GPU busy, from this rank's share of the cores. Encoding takes longer than decoding."""
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        cores //= int(os.environ.get("LOCAL_WORLD_SIZE", 1))
        return cls(min(max(cores // 4, 2), 4), min(max(cores // 2, 2), 8), 1 << (26 if cores >= 8 else 24))


@dataclass(frozen=True)
class Task:
    """What a command does to each file.

    Attributes:
        read: From a path and a limit on pixels to an item. It refuses a larger image before it decodes it.
        pixels: The size of an item.
        process: From a batch of items to as many results.
        write: Writes a result atomically, and returns notes for the user.
        batch_key: Items with equal keys may share a batch. Without it every batch has one item.
        is_lazy: Whether a result's source is read and worked on only while it is written, as a stack's is. The main
            thread then writes it, so that Ctrl-C is heard.
        sidecars: Which of an input's sidecar files go with its output.
    """

    naming: Naming
    read: Callable[[Path, int], Any]
    pixels: Callable[[Any], int]
    process: Callable[[list[Any]], list[Any]]
    write: Callable[[Path, Any], Sequence[str]]
    batch_key: Callable[[Any], Hashable] | None = None
    is_lazy: Callable[[Any], bool] = lambda item: False
    sidecars: Carry = Carry.NOTHING
    max_pixels: int = MAX_PIXELS
    pools: Pools = Pools()  # noqa: RUF009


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


def _has_room(sizes: list[int], threads: int) -> bool:
    """Whether a pool with items of these sizes may take another. It holds a window, or a file for each thread."""
    most, pixels = (threads, _POOL_PIXELS) if sum(sizes) >= _WINDOW_PIXELS else (_WINDOW_ITEMS, _WINDOW_PIXELS)
    return len(sizes) < most and sum(sizes) < pixels


class _Pipeline:
    def __init__(self, task: Task, jobs: list[Job], courier: Courier, report: Report, bar: tqdm) -> None:
        self.task, self.courier, self.report, self.bar = task, courier, report, bar
        self.readers, self.writers = ThreadPoolExecutor(task.pools.readers), ThreadPoolExecutor(task.pools.writers)
        self.unread = deque(jobs)
        self.ahead: deque[tuple[Job, Future[Any]]] = deque()
        self.sizes: dict[Job, int] = {}  # of the items ahead. One that is still being read counts as a window.
        self.behind: deque[tuple[int, Future[None]]] = deque()
        self.lock = Lock()

    def run(self) -> None:
        items = filter(None, map(self.take, range(len(self.unread))))
        try:
            for window in windows(items, self.pixels, _WINDOW_ITEMS if self.task.batch_key else 1):
                self.work_on(window)
            self.wait_for_writers()
        finally:
            with self.lock:
                self.unread.clear()
            self.readers.shutdown(cancel_futures=True)
            self.writers.shutdown()

    def pixels(self, read: tuple[Job, Any]) -> int:
        return self.task.pixels(read[1])

    def read_ahead(self) -> None:
        with self.lock:
            while self.unread and _has_room(list(self.sizes.values()), self.task.pools.readers):
                job = self.unread.popleft()
                self.sizes[job] = _WINDOW_PIXELS
                self.ahead.append((job, self.readers.submit(self.read_early, job)))

    def read_early(self, job: Job) -> Any:
        item = self.task.read(job.source, min(self.task.max_pixels, self.task.pools.pixels))
        with self.lock:
            self.sizes[job] = self.task.pixels(item)
        self.read_ahead()
        return item

    def take(self, _: int) -> tuple[Job, Any] | None:
        """The next job with its item, unless that cannot be read."""
        self.read_ahead()
        job, early = self.ahead.popleft()
        try:
            if isinstance(early.exception(), Exception) and self.task.max_pixels > self.task.pools.pixels:
                self.wait_for_writers()  # it may only have been too large to read ahead
                return job, self.task.read(job.source, self.task.max_pixels)
            return job, early.result()
        except Exception as error:
            self.finish(job, error)
            return None
        finally:
            with self.lock:
                del self.sizes[job]
            self.read_ahead()

    def work_on(self, window: _Window) -> None:
        sizes = {job: self.task.pixels(item) for job, item in window}
        for batch in self.batches(window):
            for job, result in self.process(batch):
                if self.task.is_lazy(result):
                    self.write(job, result)
                    continue
                while not _has_room([size for size, _ in self.behind], self.task.pools.writers):
                    self.behind.popleft()[1].result()
                self.behind.append((sizes[job], self.writers.submit(self.write, job, result)))
        window.clear()
        if max(sizes.values()) > self.task.pools.pixels:
            self.wait_for_writers()

    def wait_for_writers(self) -> None:
        while self.behind:
            self.behind.popleft()[1].result()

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

    def write(self, job: Job, result: Any) -> None:
        try:
            job.target.parent.mkdir(parents=True, exist_ok=True)
            with self.courier.accompanying(job) as left_behind:
                notes = [*job.notes, *self.task.write(job.target, result), *left_behind]
        except Exception as error:
            self.finish(job, error)
            return
        if own := [note for note in notes if not isinstance(note, Remark)]:
            say(f"note: {job.source}: {'; '.join(own)}")
        self.report.remarks.extend([note for note in notes if isinstance(note, Remark)])
        self.finish(job)

    def finish(self, job: Job, error: Exception | None = None) -> None:
        with self.lock:
            if error is None:
                self.report.written += 1
            else:
                self.report.failures.append(describe(error, job.source))
                self.bar.set_postfix(failed=len(self.report.failures), refresh=False)
            self.bar.update()
