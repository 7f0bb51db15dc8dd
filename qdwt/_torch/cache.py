"""The plans in use, shared by all layers and threads. Layers hold none, so they stay small and stateless."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import torch

from qdwt._torch.private import is_undisturbed, pytree
from qdwt._torch.threads import in_thread
from qdwt._torch.tracing import is_recording

MAX_BYTES = 1 << 30  # on each device; the newest plan is kept whatever its size
_OVERHEAD = 4096  # bytes counted for a tensor beyond its values, so that tiny plans cannot pile up without end
_WITH_STREAMS = {"cuda": torch.cuda, "xpu": torch.xpu}

T = TypeVar("T")


class _Entry:
    def __init__(self, plan: Any) -> None:
        self.plan, self.tensors = plan, set(pytree.tree_leaves(plan))
        self.nbytes = sum(tensor.nbytes + _OVERHEAD for tensor in self.tensors)
        self.streams: set[Hashable] = set()  # those that the allocator knows to use the tensors


class _Shelf:
    """The plans on one device, from the least to the most recently used."""

    def __init__(self, device: torch.device) -> None:
        self.entries, self.nbytes = OrderedDict[Hashable, _Entry](), 0
        self.backend: Any = _WITH_STREAMS.get(device.type)

    def find(self, key: Hashable) -> _Entry | None:
        with _lock:
            if entry := self.entries.get(key):
                self.entries.move_to_end(key)
        return entry

    def add(self, key: Hashable, new: _Entry) -> _Entry:
        """The entry under `key`: this one, unless another thread was quicker."""
        with _lock:
            if (entry := self.entries.setdefault(key, new)) is new:
                self.nbytes += new.nbytes
            while len(self.entries) > 1 and self.nbytes > MAX_BYTES:
                self.nbytes -= self.entries.popitem(last=False)[1].nbytes
        return entry


_shelves: dict[torch.device, _Shelf] = {}
_captured: dict[tuple[torch.device, Hashable], _Entry] = {}  # a GPU's graph replays bare addresses, so these must stay
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):  # a child must not inherit the lock from a thread that it does not have
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def clear() -> None:
    """Drop every plan that no captured CUDA or XPU graph reads."""
    _shelves.clear()


def held_bytes(device: torch.device) -> int:
    """What the plans on `device` count towards `MAX_BYTES`."""
    return shelf.nbytes if (shelf := _shelves.get(device)) else 0


def cached(key: Hashable, device: torch.device, build: Callable[[], T]) -> T:
    """The plan under `key`, from `build` if it is not at hand. It is safe to use on the current stream."""
    shelf = _shelves.get(device) or _shelves.setdefault(device, _Shelf(device))
    capturing = shelf.backend and _is_capturing(shelf.backend)
    entry = shelf.find(key) or _captured.get((device, key))
    if entry is None:
        if capturing:
            raise RuntimeError(
                f"qdwt has no filters for this size yet, and cannot make them while a {device.type.upper()} graph is "
                "captured; call the layer once on an input of the same size before the capture"
            )
        entry = shelf.add(key, _Entry(_make(_finished(build, shelf.backend, device), device)))
    if capturing:
        _captured[device, key] = entry
    elif shelf.backend:
        _record_stream(entry, shelf.backend.current_stream(device))
    return entry.plan


def _is_capturing(backend: Any) -> bool:
    """XPU has graphs only in recent versions of torch."""
    return hasattr(backend, "is_current_stream_capturing") and backend.is_current_stream_capturing()


def _record_stream(entry: _Entry, stream: Any) -> None:
    """Keep the plan's memory from being reused, once it leaves the cache, before `stream` has finished with it."""
    if stream not in entry.streams:
        for tensor in entry.tensors:
            tensor.record_stream(stream)
        entry.streams.add(stream)


def _finished(build: Callable[[], T], backend: Any, device: torch.device) -> Callable[[], T]:
    """`build`, which then waits for its thread's stream. No other stream would wait for the work that it has queued."""

    def build_and_wait() -> T:
        plan = build()
        backend.current_stream(device).synchronize()
        return plan

    return build_and_wait if backend else build


def _make(build: Callable[[], T], device: torch.device) -> T:
    """Call `build` where it makes ordinary tensors that any later call can use.

    Fake tensors, torch.func, the tracers and a GPU's stream all belong to the calling thread, so a fresh one is free of
    them. But it gets a second team of OpenMP threads, which fights the first for the cores and doubles the time.
    """
    build = torch.inference_mode(False)(build)
    return build() if device.type == "cpu" and not is_recording() and is_undisturbed() else in_thread(build).result()
