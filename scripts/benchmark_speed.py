"""Time qdwt beside separable, dual-tree and curvelet transforms, and measure its memory and its first call.

    pip install ".[benchmarks]"
    python -m scripts.benchmark_speed [--only round-trip backward] [--chart speed.png]

All contenders run in this process, in turns, on the same data and thread count. Times are medians, in milliseconds.
"""

import argparse
import statistics
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import torch
from torch import Tensor
from torch.profiler import ProfilerActivity, profile
from torch.utils._python_dispatch import TorchDispatchMode

import qdwt
from qdwt._extras import require
from qdwt.transform import cache, fused
from scripts.speed_peers import LEVELS, RoundTrip, curvelets, dual_trees, floor, separable

SHAPES = [(16, 3, 256, 256), (32, 64, 32, 32), (1, 1, 512, 512), (1, 1, 2048, 2048)]
WAVELETS = ["orthonormal", "frame"]

Times = dict[str, float]


def ours(wavelet: str) -> RoundTrip:
    layer = qdwt.QDWT(LEVELS, wavelet)
    return lambda x: layer.inverse(layer(x))


def time_once(task: Callable[[], Any]) -> float:
    wait = torch.cuda.synchronize if torch.cuda.is_available() else lambda: None
    wait()
    start = time.perf_counter()
    task()
    wait()
    return 1000 * (time.perf_counter() - start)


def race(tasks: dict[str, tuple[Callable[[Tensor], Any], Tensor]], rounds: int) -> Times:
    """The median time of each task, after a warm-up. Those far behind the quickest are timed in three rounds only."""
    times: dict[str, list[float]] = {name: [] for name in tasks}
    for turn in range(rounds + 1):
        for name, (function, x) in tasks.items():
            if turn <= 3 or min(times[name]) < 15 * min(map(min, times.values())):
                times[name].append(time_once(lambda: function(x)))  # noqa: B023
    return {name: statistics.median(values[1:]) for name, values in times.items()}


def rounded(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def table(title: str, rows: dict[str, list[float]], columns: list[str]) -> None:
    print(f"\n| {title} | " + " | ".join(columns) + " |\n|---|" + "---:|" * len(columns))
    for name, values in rows.items():
        print(f"| {name} | " + " | ".join(map(rounded, values)) + " |", flush=True)


def compare(title: str, results: list[Times], groups: dict[str, list[str]]) -> None:
    """Print the times, and how many times as fast qdwt is as the fastest of each group."""
    columns = ["×".join(map(str, shape)) for shape in SHAPES]
    table(f"{title}, ms", {name: [times[name] for times in results] for name in results[0]}, columns)
    ratios = {
        f"{wavelet} against {group}": [min(times[name] for name in names) / times[wavelet] for times in results]
        for group, names in groups.items()
        for wavelet in WAVELETS
    }
    table("times as fast", {k: [*v, statistics.geometric_mean(v)] for k, v in ratios.items()}, [*columns, "geo. mean"])


def round_trip(args: argparse.Namespace) -> None:
    groups = {"the fastest separable": separable(args.device), "the fastest dual-tree": dual_trees(args.device)}
    results = []
    for shape in SHAPES:
        x = torch.rand(shape, device=args.device)
        tasks = {name: ours(name) for name in WAVELETS} | {k: v for group in groups.values() for k, v in group.items()}
        tasks |= {"curvelets": curvelets(x), "rfft2 + irfft2": floor}
        results.append(race({name: (task, x) for name, task in tasks.items()}, args.rounds))
    compare("round trip", results, {name: list(group) for name, group in groups.items()})
    if args.chart:
        draw(results, groups, args.chart)


def backward(args: argparse.Namespace) -> None:
    against_separable("forward and backward", args, gradients=True)


def no_kernel(args: argparse.Namespace) -> None:
    with mock.patch.object(fused, "kernel", None):
        against_separable("round trip without the kernel", args, gradients=False)


def against_separable(title: str, args: argparse.Namespace, gradients: bool) -> None:
    def timed(task: RoundTrip) -> Callable[[Tensor], Any]:
        return (lambda x: torch.autograd.grad(task(x).square().sum(), x)) if gradients else task

    peers = separable(args.device, gradients)
    tasks, results = {name: ours(name) for name in WAVELETS} | peers, []
    for shape in SHAPES:
        x = torch.rand(shape, device=args.device, requires_grad=gradients)
        results.append(race({name: (timed(task), x) for name, task in tasks.items()}, args.rounds))
    compare(title, results, {"the fastest separable": list(peers)})


def first_call(args: argparse.Namespace) -> None:
    def cold(wavelet: str) -> Callable[[Tensor], Any]:
        def task(x: Tensor) -> Tensor:
            qdwt.clear_cache()
            return ours(wavelet)(x)

        return task

    peers, rows = separable(args.device), {name: list[float]() for name in WAVELETS}
    for side in (512, 2048):
        x = torch.rand(1, 1, side, side, device=args.device)
        times = race({name: (task, x) for name, task in ({w: cold(w) for w in WAVELETS} | peers).items()}, 3)
        for name in WAVELETS:
            rows[name].append(times[name] / min(times[peer] for peer in peers))
    table("first call, in round trips of the fastest separable", rows, ["512×512", "2048×2048"])


def peak_bytes(task: RoundTrip, x: Tensor) -> int:
    """The most tensor memory that a warm call holds at once, beyond its input."""
    task(x)
    with profile(activities=[ProfilerActivity.CPU], profile_memory=True) as run:
        task(x)
    assert run.profiler is not None
    events = [event for event in run.profiler.kineto_results.events() if event.name() == "[memory]"]
    changes = [event.nbytes() for event in sorted(events, key=lambda event: event.start_ns())]
    return int(torch.tensor(changes).cumsum(0).max())


def memory(args: argparse.Namespace) -> None:
    rows = {}
    for name in WAVELETS:
        rows[name] = [peak_bytes(ours(name), x := torch.rand(shape, device=args.device)) / x.nbytes for shape in SHAPES]
        rows[name].append(next(reversed(cache._plans[x.device].values()))[1] / x.nbytes)
    columns = ["peak, " + "×".join(map(str, shape)) for shape in SHAPES]
    table("memory, in inputs", rows, [*columns, "plan, 2048×2048"])


def scaling(args: argparse.Namespace) -> None:
    rows = {}
    for name in WAVELETS:
        task, row = ours(name), []
        for sizes in (((1024, 1024), (1021, 1031)), ((960, 1280), (3000, 4000))):
            base, other = (torch.rand(size, device=args.device) for size in sizes)
            times = race({"base": (task, base), "other": (task, other)}, args.rounds)
            row.append(times["other"] / times["base"])
        rows[name] = [*row, peak_bytes(task, other) / peak_bytes(task, base)]
    table("ratio", rows, ["time, 1021×1031 to 1024×1024", "time, 3000×4000 to 960×1280", "memory, the same"])


class Counter(TorchDispatchMode):
    """Counts the operators that do work: all but views."""

    count = 0

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.count += not function.is_view
        return function(*args, **kwargs or {})


def operators(args: argparse.Namespace) -> None:
    rows = {name: list[float]() for name in WAVELETS}
    for name, row in rows.items():
        for batch in (1, 1024):
            with Counter() as counter:
                ours(name)(torch.empty(batch, 3, 256, 256, device="meta"))
            row.append(counter.count)
    table("operator calls in a round trip off the CPU", rows, ["batch 1", "batch 1024"])


def draw(results: list[Times], groups: dict[str, dict[str, RoundTrip]], path: Path) -> None:
    plt = require("matplotlib.pyplot", "benchmarks")
    bars = {f"qdwt {name}": [name] for name in WAVELETS} | {name[4:]: list(group) for name, group in groups.items()}
    figure, panels = plt.subplots(1, len(SHAPES), figsize=(11, 2.1), sharey=True, layout="constrained")
    for panel, shape, times in zip(panels, SHAPES, results, strict=True):
        values = [min(times[name] for name in names) for names in bars.values()]
        panel.bar_label(panel.barh(list(bars), values, color=2 * ["#d1495b"] + 2 * ["#9aa5b1"]), fmt=rounded, padding=2)
        panel.set(title="×".join(map(str, shape)), xticks=[], xlim=(0, 1.3 * max(values)), frame_on=False)
    panels[0].invert_yaxis()
    figure.supxlabel("round trip in milliseconds, 3 levels, float32 (shorter is better)", fontsize="medium")
    figure.savefig(path, dpi=110)


def main() -> None:
    functions = round_trip, backward, no_kernel, first_call, memory, scaling, operators
    parts = {function.__name__.replace("_", "-"): function for function in functions}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--device", type=torch.device, default="cuda" if torch.cuda.is_available() else "cpu")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--chart", type=Path, help="draw the round trips into this file")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"torch {torch.__version__}, {args.device}, {torch.get_num_threads()} threads, kernel: {bool(fused.kernel)}")
    for name in args.only:
        parts[name](args)


if __name__ == "__main__":
    main()
