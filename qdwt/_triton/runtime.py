"""How a function becomes a torch operator, and how it launches a Triton kernel. Both GPU engines use it."""

import functools
import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from qdwt._torch.private import is_counting_flops, is_watched

LANES = 128  # threads in a program, each of which is a lane unless a kernel says otherwise

# `torch.library.custom_op` would import the compiler on the first call, and take several times as long on each.
_library = torch.library.Library("qdwt", "FRAGMENT")


#: A tensor's shape, dtype and device.
Form = tuple[tuple[int, ...], torch.dtype, torch.device]


class Target(NamedTuple):
    """What the kernels ask of a device."""

    warp_size: int
    capability: int  # 90 for NVIDIA's 9.0, and 0 for other makers


def operator(schema: str, compute: Callable, allocate: Callable, counted: Callable | None = None) -> Callable:
    """Define a torch operator, and return a function that calls `compute` without it when nobody would see it.

    `allocate` gives the results' shapes, for meta and fake tensors. `counted` does the same work in standard operators,
    for torch's FLOP counter: to register a formula with it would import Triton. The operator has no derivative.
    `compute` gets its lists as tuples, which it can look up.
    """
    name = schema.partition("(")[0]
    _library.define(schema)
    _library.impl(
        name, lambda *a: compute(*(tuple(x) if type(x) is list else x for x in a)), "CompositeExplicitAutograd"
    )
    torch.library.register_fake(f"qdwt::{name}", allocate, lib=_library)
    registered = getattr(torch.ops.qdwt, name).default

    def call(x: Tensor, *arguments: Any) -> Any:
        if is_watched():
            return (counted if counted and is_counting_flops() else registered)(x, *arguments)
        return (registered if x.is_meta else compute)(x, *arguments)

    return call


def form(x: Tensor) -> Form:
    return x.shape, x.dtype, x.device


def check_forms(*expected: tuple[Form, tuple[int, ...], torch.dtype], device: torch.device) -> None:
    """Raise unless each tensor's form has the shape and the dtype beside it: a kernel takes them on trust."""
    for found, shape, dtype in expected:
        if found != (shape, dtype, device):
            raise RuntimeError(
                f"this level needs a {dtype} tensor of shape {shape} on {device}, "
                f"got a {found[1]} one of shape {tuple(found[0])} on {found[2]}"
            )


def check_tensors(dtype: torch.dtype, device: torch.device, *tensors: tuple[Tensor, tuple[int, ...]]) -> None:
    """The same for tensors of one dtype."""
    for x, shape in tensors:
        if x.shape != shape or x.dtype != dtype or x.device != device:
            check_forms((form(x), shape, dtype), device=device)


def launch(module: str, name: str, grid: tuple[int, ...], *arguments: Any, **constants: Any) -> Any:
    """Run the Triton kernel `name` on the current device and stream, and return its binary.

    Its `module` is imported on the first call.
    """
    if "LANES" not in constants:
        constants["LANES"], constants["num_warps"] = LANES, LANES // target(arguments[0].device).warp_size
    # More stages would put loads in shared memory. Triton warns that its default for fusion will change.
    return _kernel(module, name)[grid](*arguments, **constants, num_stages=1, enable_fp_fusion=True)


class Launcher:
    """`launch` again and again with the same numbers, for a kernel that makes no use of its arrays' alignment.

    Triton would look at every argument each time, to choose a binary. That takes longer than to launch one.
    """

    def __init__(self, module: str, name: str, programs: int, numbers: tuple[int, ...], constants: dict) -> None:
        self.module, self.name, self.grid, self.numbers, self.constants = (
            module,
            name,
            (programs, 1, 1),
            numbers,
            constants,
        )
        self.bound: tuple[Callable, tuple] | None = None

    def __call__(self, *arrays: Tensor) -> None:
        if self.bound:
            start, rest = self.bound
            start(*arrays, *rest)
        elif binary := launch(self.module, self.name, self.grid, *arrays, *self.numbers, **self.constants):
            names = _kernel(self.module, self.name).arg_names[len(arrays) + len(self.numbers) :]
            constants = [self.constants[name] for name in names] if version() >= (3, 3) else []
            self.bound = binary[self.grid], (*self.numbers, *constants)


def version() -> tuple[int, ...]:
    """Triton's."""
    return tuple(map(int, importlib.import_module("triton").__version__.split(".")[:2]))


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
def target(device: torch.device) -> Target:
    """`device` must be the current one."""
    from triton.runtime import driver

    found = driver.active.get_current_target()
    return Target(getattr(found, "warp_size", 32), found.arch if found.backend == "cuda" else 0)
