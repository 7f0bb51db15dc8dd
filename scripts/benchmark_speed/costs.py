"""What a round trip costs besides its warm time: memory, and growth with the size."""

from argparse import Namespace
from functools import partial

import torch
from torch import Tensor
from torch.profiler import ProfilerActivity, profile

import qdwt
from qdwt._torch import cache
from qdwt.transform.compact import cpu as compact_cpu
from qdwt.transform.fourier import cpu
from scripts.benchmark_speed.peers import ours
from scripts.benchmark_speed.races import REAL_WAVELETS, SHAPES
from scripts.common.tables import print_table
from scripts.common.timing import label, race

#: Each size, and the size that it is compared with. 1072 is 16 × 67, and 1021 and 1031 are primes.
PAIRS = {(1021, 1031): (1024, 1024), (1072, 1072): (1024, 1024), (3000, 4000): (960, 1280)}
PADDED = 1, 1, 1021, 1031


def memory(args: Namespace) -> None:
    rows, shapes = {}, [*SHAPES, PADDED]
    for name in args.wavelets or REAL_WAVELETS:
        rows[name] = [peak_bytes(name, x := torch.rand(shape, device=args.device)) / x.nbytes for shape in shapes]
        qdwt.clear_cache()
        ours(name)(x)
        rows[name].append(cache.held_bytes(x.device) / x.nbytes)
    print_table(
        "memory, in inputs", [*(f"peak, {label(shape)}" for shape in shapes), f"plan, {label(PADDED[2:])}"], rows
    )


def scaling(args: Namespace) -> None:
    rows = {}
    for name in args.wavelets or REAL_WAVELETS:
        task, row = ours(name), []
        for sizes in PAIRS.items():
            other, base = (torch.rand(size, device=args.device) for size in sizes)
            times = race({"base": partial(task, base), "other": partial(task, other)}, args.rounds)
            row.append(times["other"] / times["base"])
        rows[name] = [*row, peak_bytes(name, other) / peak_bytes(name, base)]
    print_table("ratio", [*(f"time, {label(a)} to {label(b)}" for a, b in PAIRS.items()), "memory, the same"], rows)


def peak_bytes(wavelet: str, x: Tensor) -> int:
    """The most that a warm call holds at once in tensors, beyond its input, plus the kernel's scratch memory."""
    task, engine = ours(wavelet), compact_cpu if qdwt.QDWT(1, wavelet).is_compact else cpu
    task(x)
    engine.release()
    with profile(activities=[ProfilerActivity.CPU], profile_memory=True) as run:
        task(x)
    assert run.profiler is not None
    events = [event for event in run.profiler.kineto_results.events() if event.name() == "[memory]"]
    changes = [event.nbytes() for event in sorted(events, key=lambda event: event.start_ns())]
    return int(torch.tensor(changes).cumsum(0).max()) + (engine.last_scratch() if x.is_cpu else 0)
