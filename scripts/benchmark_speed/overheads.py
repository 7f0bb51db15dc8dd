"""What is around the transform: borders, thresholds, and the Python of a call."""

from argparse import Namespace
from functools import partial

import torch

import qdwt
from scripts.benchmark_speed import peers
from scripts.benchmark_speed.peers import ours
from scripts.benchmark_speed.races import FEATURE_MAPS
from scripts.common.tables import print_table
from scripts.common.timing import label, race

THRESHOLDED = [(16, 3, 256, 256), (1, 1, 512, 512)]
SMALL, SMALL_LEVELS = (1, 1, 16, 16), 2


def borders(args: Namespace) -> None:
    rows: dict[str, list[float]] = {}
    for wavelet in args.wavelets or ["compact", "frame"]:
        for shape, levels in FEATURE_MAPS.items():
            layer, periodic = qdwt.QDWT(levels, wavelet, mode="symmetric"), ours(wavelet, levels)
            x = torch.rand(shape, device=args.device)
            tasks = {"symmetric": partial(ours(wavelet, levels, mode="symmetric"), x), "size": partial(periodic, x)}
            if not layer.is_compact:  # which pads each level, not the image
                padded = [side << levels for side in layer.lowpass(x[0, 0]).shape]
                tasks["padded size"] = partial(periodic, torch.rand(*shape[:2], *padded, device=args.device))
            times = race(tasks, args.rounds)
            for name in list(tasks)[1:]:
                rows.setdefault(f"{wavelet}, at the {name}", []).append(times["symmetric"] / times[name])
    print_table("symmetric, over a periodic round trip", list(map(label, FEATURE_MAPS)), rows)


def thresholds(args: Namespace) -> None:
    rows: dict[str, list[float]] = {}
    for wavelet in args.wavelets or ["compact-complex", "complex"]:
        for shape in THRESHOLDED:
            x = torch.rand(shape, device=args.device)
            coeffs = qdwt.decompose(x, peers.LEVELS, wavelet)
            rules = {rule.__name__: partial(rule, coeffs, 0.1) for rule in (qdwt.soft_threshold, qdwt.hard_threshold)}
            times = race({"round trip": partial(ours(wavelet), x), **rules}, args.rounds)
            for name in rules:
                rows.setdefault(f"{wavelet}, {name}", []).append(times[name] / times["round trip"])
    print_table("in round trips", list(map(label, THRESHOLDED)), rows)


def small(args: Namespace) -> None:
    x, haars = torch.rand(SMALL, device=args.device), peers.haars(SMALL_LEVELS)
    contenders = {wavelet: ours(wavelet, SMALL_LEVELS) for wavelet in args.wavelets or ["compact", "frame"]} | haars
    times = race({name: partial(task, x) for name, task in contenders.items()}, 100 * args.rounds)
    rows = {name: [1000 * time, time / times["Haar by slicing"]] for name, time in times.items()}
    print_table(f"round trip of {label(SMALL)}", ["µs", "over Haar by slicing"], rows)
