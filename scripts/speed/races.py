"""Round trips beside those of other libraries, on images and on feature maps."""

import itertools
import os
import statistics
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import torch
from torch import Tensor

from qdwt._extras import require
from qdwt.transform import engines
from scripts.speed import peers
from scripts.speed.peers import RoundTrip, ours
from scripts.speed.timing import Times, label, race, rounded, table

SHAPES = [(16, 3, 256, 256), (32, 64, 32, 32), (1, 1, 512, 512), (1, 1, 2048, 2048)]
OTHER_SHAPES = [(8, 3, 224, 224), (1, 3, 321, 481), (5, 7, 100, 60), (1, 1, 1080, 1920)]
FEATURE_MAPS = {(32, 384, 14, 14): 1, (32, 96, 56, 56): 2, (32, 64, 32, 32): 3}  # and their levels
LAYOUTS = {"": torch.contiguous_format, ", channels last": torch.channels_last}
REAL_WAVELETS = ["orthonormal", "frame"]
FLOOR = "rfft2 + irfft2"

Contenders = Mapping[str, RoundTrip]
Match = tuple[str, str, Sequence[str]]  # our wavelet, what to call its rivals, and their names
Work = Callable[[RoundTrip, Tensor], Any]


def round_trip(args: Namespace) -> None:
    separable = peers.separable(args.device)
    results = _race_on(SHAPES, _ours(REAL_WAVELETS) | separable | {FLOOR: peers.floor}, _forward, args)
    matches = _against_separable(separable) + [(wavelet, FLOOR, [FLOOR]) for wavelet in REAL_WAVELETS]
    _report("round trip", results, matches)
    if args.chart:
        _draw(results, list(separable), args.chart)


def feature_maps(args: Namespace) -> None:
    wavelets = args.wavelets or ["compact", "frame"]
    for title, work in ("feature maps", _forward), ("feature maps, forward and backward", _forward_and_backward):
        results: dict[str, Times] = {}
        for (suffix, layout), (shape, levels) in itertools.product(LAYOUTS.items(), FEATURE_MAPS.items()):
            x = torch.rand(shape, device=args.device).contiguous(memory_format=layout)
            contenders = {wavelet: ours(wavelet, levels) for wavelet in wavelets} | peers.haars(levels)
            results[label(shape) + suffix] = _race(x, contenders, work, args)
        _report(title, results, [(wavelet, "the fastest Haar", list(peers.haars())) for wavelet in wavelets])


def backward(args: Namespace) -> None:
    separable = peers.separable(args.device, gradients=True)
    results = _race_on(SHAPES, _ours(REAL_WAVELETS) | separable, _forward_and_backward, args)
    _report("forward and backward", results, _against_separable(separable))


def dual_tree(args: Namespace) -> None:
    trees = peers.dual_trees(args.device)
    results = _race_on(SHAPES, _ours(["complex"]) | trees, _forward, args)
    _report("complex round trip", results, [("complex", "the fastest dual tree", list(trees))])


def other_shapes(args: Namespace) -> None:
    separable = peers.separable(args.device)
    results = _race_on(OTHER_SHAPES, _ours(REAL_WAVELETS) | separable, _forward, args)
    _report("round trip at other shapes", results, _against_separable(separable))


def no_kernel(args: Namespace) -> None:
    separable = peers.separable(args.device)
    with mock.patch.dict(os.environ, {engines.VARIABLE: "portable"}):
        results = _race_on(SHAPES, _ours(REAL_WAVELETS) | separable, _forward, args)
    _report("round trip without the kernel", results, _against_separable(separable))


def curvelets(args: Namespace) -> None:
    results: dict[str, Times] = {}
    for shape in SHAPES:
        peer = peers.curvelets(torch.empty(shape, device=args.device))
        results |= _race_on([shape], _ours(["frame"]) | {"curvelets": peer}, _forward, args)
    _report("round trip", results, [("frame", "curvelets", ["curvelets"])])


def _ours(wavelets: Sequence[str]) -> dict[str, RoundTrip]:
    return {wavelet: ours(wavelet) for wavelet in wavelets}


def _against_separable(separable: Contenders) -> list[Match]:
    return [(wavelet, "the fastest separable", list(separable)) for wavelet in REAL_WAVELETS]


def _forward(task: RoundTrip, x: Tensor) -> Any:
    return task(x)


def _forward_and_backward(task: RoundTrip, x: Tensor) -> Any:
    x = x.detach().requires_grad_()
    return torch.autograd.grad(task(x).square().sum(), x)


def _race_on(shapes: Sequence[Sequence[int]], contenders: Contenders, work: Work, args: Namespace) -> dict[str, Times]:
    return {label(shape): _race(torch.rand(shape, device=args.device), contenders, work, args) for shape in shapes}


def _race(x: Tensor, contenders: Contenders, work: Work, args: Namespace) -> Times:
    return race({name: partial(work, task, x) for name, task in contenders.items()}, args.rounds)


def _report(title: str, results: Mapping[str, Times], matches: Sequence[Match]) -> None:
    """Print the times, and how many times as fast each of our wavelets is as the fastest of its rivals."""
    columns, runs = list(results), list(results.values())
    table(f"{title}, ms", {name: [times[name] for times in runs] for name in runs[0]}, columns)
    rows = {}
    for wavelet, group, rivals in matches:
        ratios = [min(times[name] for name in rivals) / times[wavelet] for times in runs]
        rows[f"{wavelet} against {group}"] = [*ratios, statistics.geometric_mean(ratios)]
    table("times as fast", rows, [*columns, "geo. mean"])


def _draw(results: Mapping[str, Times], separable: Sequence[str], path: Path) -> None:
    plt = require("matplotlib.pyplot", "benchmarks")
    bars = {f"qdwt {name}": [name] for name in REAL_WAVELETS} | {FLOOR: [FLOOR], "fastest separable 9/7": separable}
    figure, panels = plt.subplots(1, len(results), figsize=(11, 2.1), sharey=True, layout="constrained")
    for panel, (shape, times) in zip(panels, results.items(), strict=True):
        values = [min(times[name] for name in names) for names in bars.values()]
        panel.bar_label(panel.barh(list(bars), values, color=2 * ["#d1495b"] + 2 * ["#9aa5b1"]), fmt=rounded, padding=2)
        panel.set(title=shape, xticks=[], xlim=(0, 1.3 * max(values)), frame_on=False)
    panels[0].invert_yaxis()
    figure.supxlabel("round trip in milliseconds, 3 levels, float32 (shorter is better)", fontsize="medium")
    figure.savefig(path, dpi=110)
