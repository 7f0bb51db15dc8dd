"""Choosing between the kernels and plain torch. A kernel must prove itself on each device before it is used there."""

import contextlib
import functools
import importlib.util
import threading
import warnings
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import TypeVar

import torch
from torch import Tensor

from qdwt.transform.engines.gpu import launch, plain, trial
from qdwt.transform.engines.gpu.level import Level

T = TypeVar("T")

DEVICE_TYPES = ("cuda", "xpu")  # torch calls AMD's devices "cuda" too
OLDEST_CUDA = (7, 0)  # below it, Triton's compiler can abort the process

_proven: set[tuple[torch.device, torch.dtype, int, bool]] = set()
_failures: dict[torch.device, str] = {}
_lock = threading.Lock()


def run(step: Callable[[ModuleType], T], level: Level, filters: Tensor) -> T:
    """`step(launch)` if the kernels for this level work on the filters' device, and otherwise `step(plain)`."""
    device = filters.device
    if device not in _failures and not _obstacle(device):
        with torch.get_device_module(device).device(device):  # Triton launches on the current one
            if _is_proven(level, filters.dtype, device):
                with _stepping_aside(device):
                    return step(launch)
    return step(plain)


def describe(device: torch.device) -> str:
    """What runs between the FFTs on `device`, and why."""
    if device in _failures:
        return f"plain torch, since the Triton kernels failed: {_failures[device]}"
    return f"plain torch, since {obstacle}" if (obstacle := _obstacle(device)) else "Triton kernels"


def has_failed(device: torch.device) -> bool:
    """Whether the kernels have raised an error or given a wrong result on `device`."""
    return device in _failures


@functools.cache
def _obstacle(device: torch.device) -> str:
    """Why the kernels are not even tried on `device`, or nothing. None of these deserves a warning."""
    if device.type not in DEVICE_TYPES:
        return f"Triton does not run on {device.type} devices"
    if importlib.util.find_spec("triton") is None:
        return "Triton is not installed"
    if device.type == "cuda" and not torch.version.hip and torch.cuda.get_device_capability(device) < OLDEST_CUDA:
        return "Triton needs compute capability {}.{} or later".format(*OLDEST_CUDA)
    return ""


def _is_proven(level: Level, dtype: torch.dtype, device: torch.device) -> bool:
    """Whether the pair of kernels for such a level has passed its trial, which is held now if it can be."""
    variant = device, dtype, level.members, level.paired
    if variant not in _proven and not _is_capturing(device):  # a trial waits for the device, which a capture forbids
        with _lock, _stepping_aside(device):
            if variant not in _proven and device not in _failures:
                trial.hold(*variant)
                _proven.add(variant)
    return variant in _proven


def _is_capturing(device: torch.device) -> bool:
    return getattr(torch.get_device_module(device), "is_current_stream_capturing", lambda: False)()


@contextlib.contextmanager
def _stepping_aside(device: torch.device) -> Iterator[None]:
    """Turn an error into the end of the kernels on `device`, with one warning however many threads meet it."""
    try:
        yield
    except torch.OutOfMemoryError:  # no fault of the kernels, and plain torch would need more
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        if _failures.setdefault(device, cause) is cause:
            warnings.warn(
                f"qdwt's Triton kernels failed on {device}, so it uses plain torch there, which is slower but gives "
                f"the same results. Please report the output of `qdwt doctor`. The cause was {cause}",
                RuntimeWarning,
                stacklevel=1,
            )
