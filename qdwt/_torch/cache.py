"""The plans in use, shared by all layers and threads. Layers hold none, so they stay small and stateless."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import torch
from torch import Tensor

from qdwt._torch.private import pytree
from qdwt._torch.threads import in_thread

MAX_PLANS = 96  # on each device: 32 image sizes, each with the tables for its two borders
MAX_BYTES = 1 << 30  # on each device; the newest plan is kept whatever its size

T = TypeVar("T")


@dataclass
class _Entry:
    plan: Any
    tensors: set[Tensor]
    streams: set[torch.cuda.Stream] = field(default_factory=set)  # those that the allocator knows to use the tensors

    @property
    def nbytes(self) -> int:
        return sum(tensor.nbytes for tensor in self.tensors)


_plans: dict[torch.device, OrderedDict[Hashable, _Entry]] = {}
_captured: dict[tuple[torch.device, Hashable], _Entry] = {}  # a CUDA graph replays bare addresses, so these must stay
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):  # a child must not inherit the lock from a thread that it does not have
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def clear() -> None:
    """Drop every plan that no CUDA graph reads."""
    with _lock:
        _plans.clear()


def cached(key: Hashable, device: torch.device, build: Callable[[], T]) -> T:
    """The plan under `key`, from `build` if it is not at hand. It is safe to use on the current stream."""
    capturing = device.type == "cuda" and torch.cuda.is_current_stream_capturing()
    with _lock:
        plans = _plans.setdefault(device, OrderedDict())
        if key in plans:
            plans.move_to_end(key)
        entry = plans.get(key) or _captured.get((device, key))
    if entry is None:
        if capturing:
            raise RuntimeError(
                "qdwt has no filters for this size yet, and cannot make them while a CUDA graph is captured; "
                "call the layer once on an input of the same size before the capture"
            )
        entry = _add(plans, key, _undisturbed(build))
    if capturing:
        _captured[device, key] = entry
    elif device.type == "cuda":
        _record_stream(entry, torch.cuda.current_stream(device))
    return entry.plan


def _add(plans: OrderedDict[Hashable, _Entry], key: Hashable, plan: Any) -> _Entry:
    with _lock:
        entry = plans.setdefault(key, _Entry(plan, set(pytree.tree_leaves(plan))))
        plans.move_to_end(key)
        while len(plans) > 1 and (len(plans) > MAX_PLANS or sum(e.nbytes for e in plans.values()) > MAX_BYTES):
            plans.popitem(last=False)
    return entry


def _record_stream(entry: _Entry, stream: torch.cuda.Stream) -> None:
    """Keep the plan's memory from being reused, once it leaves the cache, before `stream` has finished with it."""
    if stream not in entry.streams:
        for tensor in entry.tensors:
            tensor.record_stream(stream)
        entry.streams.add(stream)


def _undisturbed(build: Callable[[], T]) -> T:
    """Call `build` in a fresh thread, where it makes ordinary tensors that any later call can use.

    Inference mode, fake tensors, torch.func and the tracers all belong to the calling thread.
    """
    return in_thread(torch.inference_mode(False)(build)).result()
