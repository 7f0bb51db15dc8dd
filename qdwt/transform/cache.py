"""The plans in use, shared by all layers and threads. Layers hold none, so they stay small and stateless."""

import os
import threading
from collections import OrderedDict
from collections.abc import Hashable
from concurrent.futures import ThreadPoolExecutor

import torch

from qdwt.banks.geometry import Shape
from qdwt.transform.plan import Plan, build_plan
from qdwt.transform.settings import Wavelet
from qdwt.transform.tracing import constant

MAX_PLANS = 32  # on each device
MAX_BYTES = 1 << 30  # on each device; the newest plan is kept whatever its size

_plans: dict[torch.device, OrderedDict[tuple, tuple[Plan, int]]] = {}
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):  # a child must not inherit the lock from a thread that it does not have
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def clear_cache() -> None:
    """Free the filters that the layers have worked out for the image sizes seen so far.

    >>> clear_cache()
    """
    with _lock:
        _plans.clear()


@constant
def get_plan(shape: Shape, decimate: bool, dtype: torch.dtype, device: torch.device, *wavelets: Wavelet) -> Plan:
    """The plan for these arguments, built if it is not at hand."""
    # A design that cannot be hashed may change, so it is known by what it prints.
    key = tuple(w if isinstance(w, Hashable) else (type(w), repr(w)) for w in wavelets), shape, decimate, dtype
    with _lock:
        plans = _plans.setdefault(device, OrderedDict())
        if key in plans:
            plans.move_to_end(key)
            return plans[key][0]
    # Inference mode, fake tensors, torch.func and the tracers all belong to the calling thread. A fresh thread makes
    # ordinary tensors, which any later call can use.
    with ThreadPoolExecutor(1) as thread:
        entry = thread.submit(_build, wavelets, shape, decimate, dtype, device).result()
    with _lock:
        plans[key] = entry
        while len(plans) > 1 and (len(plans) > MAX_PLANS or sum(size for _, size in plans.values()) > MAX_BYTES):
            plans.popitem(last=False)
    return entry[0]


def _build(
    wavelets: tuple[Wavelet, ...], shape: Shape, decimate: bool, dtype: torch.dtype, device: torch.device
) -> tuple[Plan, int]:
    plan = build_plan(wavelets, shape, decimate, dtype, device)
    return plan, sum({id(tensor): tensor.nbytes for level in plan for tensor in level if tensor is not None}.values())
