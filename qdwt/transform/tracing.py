"""Telling ordinary execution from torch's tracers, which must see every operation as a torch operation."""

from collections.abc import Callable
from typing import TypeVar

import torch
from torch import Tensor

F = TypeVar("F", bound=Callable)


def constant(function: F) -> F:
    """Have `torch.compile` call `function` while it traces, and build the result into the graph."""
    # What torch.compiler.assume_constant_result does, without the second that importing the compiler takes.
    function._dynamo_marked_constant = True  # type: ignore[attr-defined]
    return function


def static(tensor: Tensor) -> Tensor:
    """Keep the shape of a constant fixed, even under `torch.compile(dynamic=True)`."""
    tensor._dynamo_static_indices = set(range(tensor.ndim))  # type: ignore[attr-defined]
    return tensor


def is_tracing() -> bool:
    """Whether `torch.compile`, `torch.export` or `torch.jit.trace` is recording."""
    return torch.compiler.is_compiling() or torch.jit.is_tracing()


def is_plain_cpu(*tensors: Tensor) -> bool:
    """Whether these are ordinary tensors in main memory, with no mode watching what is done to them."""
    return not torch._C._len_torch_dispatch_stack() and all(
        type(t) is Tensor and t.is_cpu and torch._C._has_storage(t) for t in tensors
    )
