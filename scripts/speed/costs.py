"""What a round trip costs besides its warm time: the first call, memory, and growth with the size."""

from argparse import Namespace
from functools import partial

import torch
from torch import Tensor
from torch.profiler import ProfilerActivity, profile

import qdwt
from qdwt._torch import cache
from qdwt.transform.engines import cpu
from scripts.speed.peers import RoundTrip, ours, separable
from scripts.speed.races import REAL_WAVELETS, SHAPES
from scripts.speed.timing import FEW_ROUNDS, label, race, table

#: Each size, and the size that it is compared with. 1072 is 16 × 67, and 1021 and 1031 are primes.
PAIRS = {(1021, 1031): (1024, 1024), (1072, 1072): (1024, 1024), (3000, 4000): (960, 1280)}


def first_call(args: Namespace) -> None:
    def cold(wavelet: str, x: Tensor) -> Tensor:
        qdwt.clear_cache()
        return ours(wavelet)(x)

    sizes, peers = [(512, 512), (2048, 2048)], separable(args.device)
    tasks: dict[str, RoundTrip] = {name: partial(cold, name) for name in REAL_WAVELETS}
    rows = {name: list[float]() for name in REAL_WAVELETS}
    for size in sizes:
        x = torch.rand(1, 1, *size, device=args.device)
        times = race({name: partial(task, x) for name, task in (tasks | peers).items()}, FEW_ROUNDS)
        for name, row in rows.items():
            row.append(times[name] / min(times[peer] for peer in peers))
    table("first call, in round trips of the fastest separable", rows, list(map(label, sizes)))


def memory(args: Namespace) -> None:
    rows = {}
    for name in REAL_WAVELETS:
        rows[name] = [peak_bytes(ours(name), x := torch.rand(shape, device=args.device)) / x.nbytes for shape in SHAPES]
        qdwt.clear_cache()
        ours(name)(x)
        rows[name].append(cache.held_bytes(x.device) / x.nbytes)
    table("memory, in inputs", rows, [*(f"peak, {label(shape)}" for shape in SHAPES), f"plan, {label(SHAPES[-1][2:])}"])


def scaling(args: Namespace) -> None:
    rows = {}
    for name in REAL_WAVELETS:
        task, row = ours(name), []
        for sizes in PAIRS.items():
            other, base = (torch.rand(size, device=args.device) for size in sizes)
            times = race({"base": partial(task, base), "other": partial(task, other)}, args.rounds)
            row.append(times["other"] / times["base"])
        rows[name] = [*row, peak_bytes(task, other) / peak_bytes(task, base)]
    table("ratio", rows, [*(f"time, {label(a)} to {label(b)}" for a, b in PAIRS.items()), "memory, the same"])


def peak_bytes(task: RoundTrip, x: Tensor) -> int:
    """The most that a warm call holds at once in tensors, beyond its input, plus the kernel's scratch memory."""
    task(x)
    cpu.release()
    with profile(activities=[ProfilerActivity.CPU], profile_memory=True) as run:
        task(x)
    assert run.profiler is not None
    events = [event for event in run.profiler.kineto_results.events() if event.name() == "[memory]"]
    changes = [event.nbytes() for event in sorted(events, key=lambda event: event.start_ns())]
    return int(torch.tensor(changes).cumsum(0).max()) + (cpu.last_scratch() if x.is_cpu else 0)
