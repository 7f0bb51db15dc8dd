"""Timing work on any device, for `qdwt doctor` and `scripts.check_gpu`."""

import statistics
import time
from collections.abc import Callable, Sequence
from typing import Any

import torch

Task = Callable[[], Any]

FEWEST_ROUNDS = 3


def eager(task: Task, device: torch.device, seconds: float) -> float:
    """The median milliseconds of a warm call, until the device has finished it. The host's time counts too."""
    task()
    return _median(task, device, seconds, lambda: None)


def replayed(tasks: Sequence[Task], device: torch.device, seconds: float) -> float:
    """The mean over the tasks of their milliseconds on the device alone, from a CUDA graph. Elsewhere it is `eager`.

    With the same work on different data, they keep each other out of the device's cache.
    """

    def run_all() -> list[Any]:
        return [task() for task in tasks]  # all results are kept, so that each has memory of its own

    if device.type != "cuda":
        return eager(run_all, device, seconds) / len(tasks)
    with torch.cuda.device(device):
        run_all()
        with torch.cuda.graph(graph := torch.cuda.CUDAGraph(), stream=torch.cuda.Stream()):
            run_all()
        return _median(graph.replay, device, seconds, graph.replay) / len(tasks)  # one replay hides the next's launch


def _median(task: Task, device: torch.device, seconds: float, lead: Task) -> float:
    times, end = list[float](), time.perf_counter() + seconds
    while len(times) < FEWEST_ROUNDS or time.perf_counter() < end:
        times.append(_once(task, device, lead))
    return statistics.median(times)


def _once(task: Task, device: torch.device, lead: Task) -> float:
    backend = torch.get_device_module(device)
    if device.type != "cuda":
        backend.synchronize()
        before = time.perf_counter()
        task()
        backend.synchronize()
        return 1000 * (time.perf_counter() - before)
    start, end, stream = (
        backend.Event(enable_timing=True),
        backend.Event(enable_timing=True),
        backend.current_stream(device),
    )
    stream.synchronize()
    lead()
    start.record(stream)
    task()
    end.record(stream)
    end.synchronize()
    return start.elapsed_time(end)
