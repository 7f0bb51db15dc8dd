"""Round trips beside those of other libraries, on images and on feature maps."""

import itertools
import os
import statistics
from argparse import Namespace
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import torch
from torch import Tensor

from qdwt._extras import require
from qdwt._torch.layout import laid_out
from qdwt.transform.call import VARIABLE
from scripts.benchmark_speed import peers
from scripts.benchmark_speed.peers import RoundTrip, ours
from scripts.common.tables import print_table, rounded
from scripts.common.timing import Times, label, race

SHAPES = [(16, 3, 256, 256), (32, 64, 32, 32), (1, 1, 512, 512), (1, 1, 2048, 2048)]
OTHER_SHAPES = [(8, 3, 224, 224), (1, 3, 321, 481), (5, 7, 100, 60), (1, 1, 1080, 1920)]
FEATURE_MAPS = {(32, 384, 14, 14): 1, (32, 96, 56, 56): 2, (32, 64, 32, 32): 3}  # and their levels
HAAR_SHAPES = FEATURE_MAPS | {(16, 3, 256, 256): 3, (1, 3, 2048, 2048): 3}
BATCH, VOLUME = (16, 3, 256, 256), (2, 3, 32, 128, 128)
FLOORS = {"haar": 3, "compact": 6}  # the subbands of a level
REAL_WAVELETS = ["compact", "frame", "orthonormal"]
COMPLEX_WAVELETS = ["compact-complex", "complex"]
FFTS, SEPARABLE, HAAR = "rfft2 + irfft2", "the fastest separable", "the fastest Haar"

Contenders = Mapping[str, RoundTrip]
Rivals = Mapping[str, Collection[str]]  # what to call each group of peers, and their names
Work = Callable[[RoundTrip, Tensor], Any]


class Use(NamedTuple):
    title: str
    work: Work
    channels_last: bool = False


def round_trip(args: Namespace) -> None:
    wavelets, separable, haars = (
        _ours(args, ["haar", *REAL_WAVELETS]),
        peers.separable(args.device),
        _haars(peers.LEVELS),
    )
    results = _race_on(SHAPES, wavelets | separable | haars | {FFTS: peers.fft_floor}, _forward, args)
    _report("round trip", results, wavelets, {SEPARABLE: separable, HAAR: haars, FFTS: [FFTS]})
    if args.chart:
        _draw(results, wavelets, {SEPARABLE + " 9/7": separable, HAAR + " in torch": haars}, args.chart)


def haar(args: Namespace) -> None:
    _beside_haar(HAAR_SHAPES, args.wavelets or ["haar", "compact"], args)


def feature_maps(args: Namespace) -> None:
    _beside_haar(FEATURE_MAPS, args.wavelets or ["haar", "compact", "frame"], args)


def separable(args: Namespace) -> None:
    for wavelet in args.wavelets or ["db4", "bior4.4"]:
        rivals = peers.separable(args.device, gradients=True, wavelet=wavelet)
        results = _race_in_uses(BATCH, {wavelet: ours(wavelet)} | rivals, args)
        _report(f"{wavelet}, {label(BATCH)}", results, [wavelet], {SEPARABLE: rivals})


def volumes(args: Namespace) -> None:
    for wavelet in args.wavelets or ["haar"]:
        rivals = peers.volumes("haar" if wavelet == "compact" else wavelet)
        results = _race_in_uses(VOLUME, {wavelet: ours(wavelet, dims=3)} | rivals, args)
        _report(f"{wavelet}, {label(VOLUME)}", results, [wavelet], {"ptwt": rivals})


def half_precision(args: Namespace) -> None:
    rows: dict[str, list[float]] = {}
    for wavelet, use in itertools.product(args.wavelets or ["haar", "compact"], _uses()):
        x, task = _input(BATCH, use, args), ours(wavelet)
        dtypes = {name: getattr(torch, name) for name in ("float32", "bfloat16", "float16")}
        times = race({name: partial(use.work, task, x.to(dtype)) for name, dtype in dtypes.items()}, args.rounds)
        for name in list(dtypes)[1:]:
            rows.setdefault(f"{wavelet}, {name}", []).append(times[name] / times["float32"])
    print_table(f"time over float32's, {label(BATCH)}", [use.title for use in _uses()], rows)


def undecimated(args: Namespace) -> None:
    tasks = {wavelet: ours(wavelet, decimate=False) for wavelet in args.wavelets or ["compact", "haar", "db2"]}
    results = _race_in_uses(BATCH, {"decimated": ours("compact")} | tasks, args)
    rows = {wavelet: [times[wavelet] / times["decimated"] for times in results.values()] for wavelet in tasks}
    print_table(f"undecimated, time over decimated compact's, {label(BATCH)}", results, rows)


def backward(args: Namespace) -> None:
    _compare("forward and backward", SHAPES, peers.separable(args.device, gradients=True), _forward_and_backward, args)


def dual_tree(args: Namespace) -> None:
    wavelets, trees = _ours(args, COMPLEX_WAVELETS), peers.dual_trees(args.device)
    results = _race_on(SHAPES, wavelets | trees, _forward, args)
    _report("complex round trip", results, wavelets, {"the fastest dual tree": trees})


def other_shapes(args: Namespace) -> None:
    _compare("round trip at other shapes", OTHER_SHAPES, peers.separable(args.device), _forward, args)


def no_kernel(args: Namespace) -> None:
    with mock.patch.dict(os.environ, {VARIABLE: "plain"}):
        _compare("round trip without the extensions", SHAPES, peers.separable(args.device), _forward, args)


def curvelets(args: Namespace) -> None:
    results: dict[str, Times] = {}
    wavelets = _ours(args, ["frame"])
    for shape in SHAPES:
        peer = peers.curvelets(torch.empty(shape, device=args.device))
        results |= _race_on([shape], wavelets | {"curvelets": peer}, _forward, args)
    _report("round trip", results, wavelets, {"curvelets": ["curvelets"]})


def _beside_haar(shapes: Mapping[tuple[int, int, int, int], int], wavelets: Sequence[str], args: Namespace) -> None:
    for use in _uses():
        results: dict[str, Times] = {}
        floors = {wavelet: f"the floor of {wavelet}" for wavelet in wavelets if wavelet in FLOORS and use == _uses()[0]}
        for shape, levels in shapes.items():
            contenders = {wavelet: ours(wavelet, levels) for wavelet in wavelets} | (haars := _haars(levels))
            contenders |= {name: peers.memory_floor(FLOORS[wavelet], levels) for wavelet, name in floors.items()}
            results[label(shape)] = _race(_input(shape, use, args), contenders, use.work, args)
        _report(use.title, results, wavelets, {HAAR: haars})
        if floors:
            rows = {
                wavelet: _with_mean([t[wavelet] / t[name] for t in results.values()])
                for wavelet, name in floors.items()
            }
            print_table("time over its floor", [*results, "geo. mean"], rows)


def _haars(levels: int) -> dict[str, RoundTrip]:
    return peers.haars(levels) | {"compiled Haar": peers.compiled_haar(levels)}


def _uses() -> list[Use]:
    return [
        Use("round trip", _forward),
        Use("channels last", _forward, True),
        Use("with backward", _forward_and_backward),
    ]


def _input(shape: Sequence[int], use: Use, args: Namespace) -> Tensor:
    return laid_out(torch.rand(shape, device=args.device), use.channels_last)


def _race_in_uses(shape: Sequence[int], contenders: Contenders, args: Namespace) -> dict[str, Times]:
    return {use.title: _race(_input(shape, use, args), contenders, use.work, args) for use in _uses()}


def _with_mean(ratios: Sequence[float]) -> list[float]:
    return [*ratios, statistics.geometric_mean(ratios)]


def _ours(args: Namespace, default: Sequence[str] = REAL_WAVELETS) -> dict[str, RoundTrip]:
    return {wavelet: ours(wavelet) for wavelet in args.wavelets or default}


def _compare(title: str, shapes: Sequence[Sequence[int]], separable: Contenders, work: Work, args: Namespace) -> None:
    wavelets = _ours(args)
    _report(title, _race_on(shapes, {**wavelets, **separable}, work, args), wavelets, {SEPARABLE: separable})


def _forward(task: RoundTrip, x: Tensor) -> Any:
    return task(x)


def _forward_and_backward(task: RoundTrip, x: Tensor) -> Any:
    x = x.detach().requires_grad_()
    y = task(x)
    return torch.autograd.grad(y, x, y.detach())  # the gradient of half the sum of squares


def _race_on(shapes: Sequence[Sequence[int]], contenders: Contenders, work: Work, args: Namespace) -> dict[str, Times]:
    return {label(shape): _race(torch.rand(shape, device=args.device), contenders, work, args) for shape in shapes}


def _race(x: Tensor, contenders: Contenders, work: Work, args: Namespace) -> Times:
    return race({name: partial(work, task, x) for name, task in contenders.items()}, args.rounds)


def _report(title: str, results: Mapping[str, Times], wavelets: Collection[str], groups: Rivals) -> None:
    """Print the times, and how many times as fast each of our wavelets is as the fastest of its rivals."""
    columns, runs = list(results), list(results.values())
    print_table(f"{title}, ms", columns, {name: [times[name] for times in runs] for name in runs[0]})
    rows = {}
    for (group, rivals), wavelet in itertools.product(groups.items(), wavelets):
        ratios = [min(times[name] for name in rivals) / times[wavelet] for times in runs]
        rows[f"{wavelet} against {group}"] = _with_mean(ratios)
    print_table("times as fast", [*columns, "geo. mean"], rows)


def _draw(results: Mapping[str, Times], wavelets: Collection[str], groups: Rivals, path: Path) -> None:
    plt = require("matplotlib.pyplot", "benchmarks")
    bars = {**{f"qdwt {name}": [name] for name in wavelets}, **groups}
    colours = len(wavelets) * ["#d1495b"] + len(groups) * ["#9aa5b1"]
    figure, panels = plt.subplots(1, len(results), figsize=(11, 2.6), sharey=True, layout="constrained")
    for panel, (shape, times) in zip(panels, results.items(), strict=True):
        values = [min(times[name] for name in names) for names in bars.values()]
        panel.bar_label(panel.barh(list(bars), values, color=colours), fmt=rounded, padding=2)
        panel.set(title=shape, xticks=[], xlim=(0, 1.3 * max(values)), frame_on=False)
    panels[0].invert_yaxis()
    figure.supxlabel("round trip in milliseconds, 3 levels, float32 (shorter is better)", fontsize="medium")
    figure.savefig(path, dpi=110)
