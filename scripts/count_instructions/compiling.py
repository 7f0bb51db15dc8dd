"""Compiling Triton's kernels for a GPU that is not there."""

import contextlib
import math
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest import mock

from qdwt._extras import require
from qdwt._triton import runtime
from qdwt.transform.compact.gpu import launch

TARGETS = {"sm_80": ("cuda", 80, 32), "sm_90": ("cuda", 90, 32), "gfx942": ("hip", "gfx942", 64)}


class Compiled(NamedTuple):
    """A launch that was compiled, and not run."""

    binary: Any
    programs: int
    arguments: dict[str, Any]


@contextlib.contextmanager
def compiling(target: str) -> Iterator[list[Compiled]]:
    """A launch goes all the way through Triton, with the tensors that it was given, but is only listed."""
    triton = require("triton", "dev")
    driver = SimpleNamespace(
        get_current_device=lambda: target,
        get_current_stream=lambda device: 0,
        get_current_target=lambda: triton.backends.compiler.GPUTarget(*TARGETS[target]),
    )
    launches, run, choice = [], triton.JITFunction.run, triton.runtime.driver

    def listed(kernel: Any, *arguments: Any, grid: tuple[int, ...], **constants: Any) -> None:
        binary = run(kernel, *arguments, grid=grid, **constants | {"warmup": True})
        launches.append(
            Compiled(binary, math.prod(grid), dict(zip(kernel.arg_names, arguments, strict=False)) | constants)
        )

    with (
        mock.patch.object(type(choice) if hasattr(type(choice), "active") else choice, "active", driver),  # from 3.5
        mock.patch.object(triton.JITFunction, "run", listed),
        mock.patch.object(runtime, "target", runtime.target.__wrapped__),
    ):
        launch.forget()
        try:
            yield launches
        finally:
            launch.forget()
