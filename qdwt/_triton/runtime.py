"""How a function becomes a torch operator, and how it launches a Triton kernel. Both GPU engines use it."""

import functools
import importlib
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from qdwt._torch.private import is_counting_flops, is_watched

LANES = 128  # in a program, one for each thread

# `torch.library.custom_op` would import the compiler on the first call, and take several times as long on each.
_library = torch.library.Library("qdwt", "FRAGMENT")


def operator(schema: str, compute: Callable, allocate: Callable, counted: Callable | None = None) -> Callable:
    """Define a torch operator, and return a function that calls `compute` without it when nobody would see it.

    `allocate` gives the results' shapes, for meta and fake tensors. `counted` does the same work in standard operators,
    for torch's FLOP counter: to register a formula with it would import Triton. The operator has no derivative.
    """
    name = schema.partition("(")[0]
    _library.define(schema)
    _library.impl(name, compute, "CompositeExplicitAutograd")
    torch.library.register_fake(f"qdwt::{name}", allocate, lib=_library)
    registered = getattr(torch.ops.qdwt, name).default

    def call(x: Tensor, *arguments: Any) -> Any:
        if is_watched():
            return (counted if counted and is_counting_flops() else registered)(x, *arguments)
        return (registered if x.is_meta else compute)(x, *arguments)

    return call


def check_tensors(dtype: torch.dtype, device: torch.device, *tensors: tuple[Tensor, tuple[int, ...]]) -> None:
    """Raise unless each tensor has the shape beside it: a kernel takes that on trust."""
    for x, shape in tensors:
        if x.shape != shape or x.dtype != dtype or x.device != device:
            raise RuntimeError(
                f"this level needs a {dtype} tensor of shape {shape} on {device}, "
                f"got a {x.dtype} one of shape {tuple(x.shape)} on {x.device}"
            )


def launch(module: str, name: str, grid: tuple[int, ...], *arguments: Any, **constants: Any) -> None:
    """Run the Triton kernel `name` on the current device and stream. Its `module` is imported on the first call."""
    _kernel(module, name)[grid](
        *arguments,
        **constants,
        LANES=LANES,
        num_warps=LANES // _warp_size(arguments[0].device),
        enable_fp_fusion=True,  # Triton's default, of which it warns that it will change
    )


def resolved(x: Tensor) -> Tensor:
    """`x` with its values in memory, as a kernel reads them. torch may only have flagged a conjugate or a negative."""
    return x.resolve_conj().resolve_neg() if x.is_conj() or x.is_neg() else x


def parts(total: int, size: int) -> int:
    """How many parts of this size cover the total."""
    return -(-total // size)


@functools.cache
def _kernel(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)


@functools.cache
def _warp_size(device: torch.device) -> int:
    """The threads in a warp of `device`, which must be the current one."""
    from triton.runtime import driver

    return getattr(driver.active.get_current_target(), "warp_size", 32)
