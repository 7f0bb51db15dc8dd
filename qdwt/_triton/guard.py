"""Choosing between a Triton kernel and plain torch. A kernel must prove itself on a device before it is used there."""

import functools
import importlib.util
import threading
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor

from qdwt._triton import toolchain

T = TypeVar("T")

#: A function that raises unless some compiled kernels are right, then its arguments. The first of them is the device.
Trial = tuple[Any, ...]

DEVICE_TYPES = ("cuda", "xpu")  # torch calls AMD's devices "cuda" too
OLDEST_CUDA = (7, 0)  # below it, Triton's compiler can abort the process
TOLERANCE = 100  # of a trial, in units of the working precision, relative to the largest value

IN_USE = "Triton kernels"

_proven: set[Trial] = set()
_failures: dict[torch.device, tuple[str, bool]] = {}  # why the kernels are off, and whether that is their own fault
_lock = threading.Lock()


def run(trial: Trial | None, kernel: Callable[..., T], fallback: Callable[..., T], *arguments: Any) -> T:
    """`kernel(*arguments)` if it passes `trial`, which is held once, and otherwise `fallback(*arguments)`."""
    if trial and (device := trial[1]) not in _failures and not _obstacle(device):
        backend = _backend(device)
        if backend.current_device() != device.index:  # Triton launches on the current one
            with backend.device(device):
                return _attempt(trial, kernel, fallback, arguments)
        return _attempt(trial, kernel, fallback, arguments)
    return fallback(*arguments)


def compare(name: str, result: Tensor, expected: Tensor) -> None:
    """Raise unless a kernel's result in a trial is what plain torch gave on the CPU, which may be more precise."""
    if expected.numel():
        error = float((result.cpu() - expected).abs().max() / expected.abs().max())
        rounding = torch.finfo(result.dtype).eps
        if not error <= rounding + TOLERANCE * torch.finfo(expected.dtype).eps:  # so that NaN fails too
            raise ArithmeticError(f"{name} in {result.dtype} differs from plain torch by {error:.1e}")


def describe(device: torch.device) -> str:
    """Whether the Triton kernels run on `device`, and if not, why."""
    reason = _failures[device][0] if device in _failures else _obstacle(device)
    return f"plain torch, since {reason}" if reason else IN_USE


def has_failed(device: torch.device) -> bool:
    """Whether a kernel has raised an error or given a wrong result on `device`. A missing compiler does not count."""
    return device in _failures and _failures[device][1]


def forgive(device: torch.device) -> None:
    """Try the kernels on `device` again, so that a test can tell which of them fail."""
    _failures.pop(device, None)


def _attempt(trial: Trial, kernel: Callable[..., T], fallback: Callable[..., T], arguments: tuple) -> T:
    if trial in _proven or _passes(trial):
        try:
            return kernel(*arguments)
        except Exception as error:
            _step_aside(trial[1], error)
    return fallback(*arguments)


def _passes(trial: Trial) -> bool:
    """Hold the trial if that can be done now. It waits for the device, which the capture of a graph forbids."""
    hold, device, *variant = trial
    if getattr(_backend(device), "is_current_stream_capturing", lambda: False)():
        return False
    with _lock:
        if trial not in _proven and device not in _failures:
            try:
                hold(device, *variant)
                _proven.add(trial)
            except Exception as error:
                _step_aside(device, error)
    return trial in _proven


def _step_aside(device: torch.device, error: Exception) -> None:
    """End the use of the kernels on `device`, with one warning however many threads meet an error."""
    if isinstance(error, torch.OutOfMemoryError):  # no fault of the kernels, and plain torch would need more
        raise error
    lack = "" if isinstance(error, ArithmeticError) else toolchain.missing(device.type)
    cause = f"{type(error).__name__}: {error}"
    failure = f"{lack} ({cause})" if lack else f"the Triton kernels failed: {cause}", not lack
    if _failures.setdefault(device, failure) is failure:
        request = "" if lack else " Please report the output of `qdwt doctor`."
        warnings.warn(
            f"qdwt uses plain torch on {device}, which is slower but gives the same results.{request} "
            f"The cause is that {failure[0]}",
            RuntimeWarning,
            stacklevel=1,
        )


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


_backend = functools.cache(torch.get_device_module)
