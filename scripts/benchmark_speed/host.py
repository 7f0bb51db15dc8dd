"""The time that the host spends on a round trip on a GPU, which bounds the speed on small inputs.

The GPU engines run on CPU tensors here, with stand-ins that do nothing for the FFTs and for Triton's launches.
"""

import contextlib
import functools
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import torch
from torch import Tensor

from qdwt._extras import require
from qdwt._triton import guard, runtime
from qdwt.transform import call
from qdwt.transform.compact.gpu import launch
from scripts.benchmark_speed.counts import WAVELETS
from scripts.benchmark_speed.peers import ours
from scripts.common.tables import print_table
from scripts.common.timing import race

SHAPE = 2, 3, 64, 64
CALLS = 100  # in each timing


def host(args: Namespace) -> None:
    x = torch.rand(SHAPE)

    def repeat(round_trip: Callable[[Tensor], Tensor]) -> None:
        for _ in range(CALLS):
            round_trip(x)

    with _idle_device():
        times = race({name: functools.partial(repeat, ours(name)) for name in WAVELETS}, args.rounds)
    print_table("host time of a round trip", ["ms"], {name: [time / CALLS] for name, time in times.items()})


class _IdleBinary:
    def __getitem__(self, grid: tuple[int, ...]) -> Callable[..., None]:
        return lambda *args: None


@contextlib.contextmanager
def _idle_device() -> Iterator[None]:
    stand_ins = [
        (call, "place_on", lambda device: "gpu"),
        (guard, "_obstacle", lambda device: ""),
        (guard, "_proven", set()),
        (guard, "_passes", lambda trial: guard._proven.add(trial) or True),  # type: ignore[func-returns-value]
        (runtime, "target", lambda device: runtime.Target(32, 90)),
        (torch.cpu, "current_device", lambda: None),
        (require("triton", "dev").JITFunction, "run", lambda *args, **options: _IdleBinary()),
        *((torch.fft, name, _once(getattr(torch.fft, name))) for name in ("rfft2", "irfft2", "fft2", "ifft2")),
    ]
    with contextlib.ExitStack() as stack:
        for owner, name, value in stand_ins:
            stack.enter_context(mock.patch.object(owner, name, value))
        stack.callback(launch.forget)
        yield


def _once(fft: Callable[..., Tensor]) -> Callable[..., Tensor]:
    """`fft`, which for a shape that it has seen gives the same result again."""
    results: dict[torch.Size, Tensor] = {}

    def stand_in(x: Tensor, *args: Any, **options: Any) -> Tensor:
        if (result := results.get(x.shape)) is None:
            result = results[x.shape] = fft(x, *args, **options)
        return result

    return stand_in
