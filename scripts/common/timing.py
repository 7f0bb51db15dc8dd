"""Timing rival tasks in turns."""

import ctypes
import platform
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch

Times = dict[str, float]

HOPELESS = 15  # a task that takes this many times as long as the quickest is timed in few rounds
FEW_ROUNDS = 3

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's malloc.h


def pool_memory() -> bool:
    """Have `malloc` reuse freed memory, as a training process does, and return whether it can: only glibc's is asked.

    Otherwise each large tensor is fresh pages from the system. That costs the peers more than it costs qdwt, which asks
    for huge pages. Setting `MALLOC_MMAP_THRESHOLD_` and `MALLOC_TRIM_THRESHOLD_` does the same.
    """
    if platform.libc_ver()[0] != "glibc":
        return False
    return all(ctypes.CDLL(None).mallopt(option, 2**31 - 1) for option in (_M_MMAP_THRESHOLD, _M_TRIM_THRESHOLD))


def time_once(task: Callable[[], Any]) -> float:
    """In milliseconds."""
    wait = torch.cuda.synchronize if torch.cuda.is_available() else lambda: None
    wait()
    start = time.perf_counter()
    task()
    wait()
    return 1000 * (time.perf_counter() - start)


def race(tasks: Mapping[str, Callable[[], Any]], rounds: int) -> Times:
    """The median time of each task, after a round to warm up."""
    times: dict[str, list[float]] = {name: [] for name in tasks}
    for turn in range(rounds + 1):
        for name, task in tasks.items():
            if turn <= FEW_ROUNDS or min(times[name]) < HOPELESS * min(map(min, times.values())):
                times[name].append(time_once(task))
    return {name: statistics.median(values[1:]) for name, values in times.items()}


def label(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape))
