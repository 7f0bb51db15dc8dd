"""Round trips beside those of other libraries, on images and on feature maps."""

import itertools
import os
import statistics
from argparse import Namespace
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import torch
from torch import Tensor

from qdwt._extras import require
from qdwt.transform.call import VARIABLE
from scripts.benchmark_speed import peers
from scripts.benchmark_speed.peers import RoundTrip, ours
from scripts.common.tables import print_table, rounded
from scripts.common.timing import Times, label, race

SHAPES = [(16, 3, 256, 256), (32, 64, 32, 32), (1, 1, 512, 512), (1, 1, 2048, 2048)]
OTHER_SHAPES = [(8, 3, 224, 224), (1, 3, 321, 481), (5, 7, 100, 60), (1, 1, 1080, 1920)]
FEATURE_MAPS = {(32, 384, 14, 14): 1, (32, 96, 56, 56): 2, (32, 64, 32, 32): 3}  # and their levels
LAYOUTS = {"": torch.contiguous_format, ", channels last": torch.channels_last}
REAL_WAVELETS = ["compact", "frame", "orthonormal"]
COMPLEX_WAVELETS = ["compact-complex", "complex"]
FLOOR, SEPARABLE, HAAR = "rfft2 + irfft2", "the fastest separable", "the fastest Haar"

Contenders = Mapping[str, RoundTrip]
Rivals = Mapping[str, Collection[str]]  # what to call each group of peers, and their names
Work = Callable[[RoundTrip, Tensor], Any]


def round_trip(args: Namespace) -> None:
    wavelets, separable, haars = _ours(args), peers.separable(args.device), peers.haars()
    results = _race_on(SHAPES, wavelets | separable | haars | {FLOOR: peers.floor}, _forward, args)
    _report("round trip", results, wavelets, {SEPARABLE: separable, HAAR: haars, FLOOR: [FLOOR]})
    if args.chart:
        _draw(results, wavelets, {SEPARABLE + " 9/7": separable, HAAR: haars}, args.chart)


def feature_maps(args: Namespace) -> None:
    wavelets = args.wavelets or ["compact", "frame"]
    for title, work in ("feature maps", _forward), ("feature maps, forward and backward", _forward_and_backward):
        results: dict[str, Times] = {}
        for (suffix, layout), (shape, levels) in itertools.product(LAYOUTS.items(), FEATURE_MAPS.items()):
            x = torch.rand(shape, device=args.device).contiguous(memory_format=layout)
            contenders = {wavelet: ours(wavelet, levels) for wavelet in wavelets} | peers.haars(levels)
            results[label(shape) + suffix] = _race(x, contenders, work, args)
        _report(title, results, wavelets, {HAAR: peers.haars()})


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


def _ours(args: Namespace, default: Sequence[str] = REAL_WAVELETS) -> dict[str, RoundTrip]:
    return {wavelet: ours(wavelet) for wavelet in args.wavelets or default}


def _compare(title: str, shapes: Sequence[Sequence[int]], separable: Contenders, work: Work, args: Namespace) -> None:
    wavelets = _ours(args)
    _report(title, _race_on(shapes, {**wavelets, **separable}, work, args), wavelets, {SEPARABLE: separable})


def _forward(task: RoundTrip, x: Tensor) -> Any:
    return task(x)


def _forward_and_backward(task: RoundTrip, x: Tensor) -> Any:
    x = x.detach().requires_grad_()
    return torch.autograd.grad(task(x).square().sum(), x)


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
        rows[f"{wavelet} against {group}"] = [*ratios, statistics.geometric_mean(ratios)]
    print_table("times as fast", [*columns, "geo. mean"], rows)


def _draw(results: Mapping[str, Times], wavelets: Collection[str], groups: Rivals, path: Path) -> None:
    plt = require("matplotlib.pyplot", "benchmarks")
    bars = {**{f"qdwt {name}": [name] for name in wavelets}, **groups}
    colours = len(wavelets) * ["#d1495b"] + len(groups) * ["#9aa5b1"]
    figure, panels = plt.subplots(1, len(results), figsize=(11, 2.4), sharey=True, layout="constrained")
    for panel, (shape, times) in zip(panels, results.items(), strict=True):
        values = [min(times[name] for name in names) for names in bars.values()]
        panel.bar_label(panel.barh(list(bars), values, color=colours), fmt=rounded, padding=2)
        panel.set(title=shape, xticks=[], xlim=(0, 1.3 * max(values)), frame_on=False)
    panels[0].invert_yaxis()
    figure.supxlabel("round trip in milliseconds, 3 levels, float32 (shorter is better)", fontsize="medium")
    figure.savefig(path, dpi=110)
