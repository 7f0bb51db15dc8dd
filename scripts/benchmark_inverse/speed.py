"""The time of one shrinkage step."""

import functools
from pathlib import Path

import torch

from qdwt import QDWT
from qdwt.priors import LearnedPrior, WaveletPrior
from scripts.benchmark_inverse import peers, seismic
from scripts.common.tables import print_table
from scripts.common.timing import race

ROUNDS = 25


@torch.no_grad()
def report(seismic_file: Path) -> None:
    x, layer, prior = torch.rand(8, 1, 256, 256), QDWT(4, "complex"), WaveletPrior()
    tasks: dict[str, tuple] = {}
    tasks["8×1×256×256, against a round trip"] = lambda: prior.prox(x, gamma=0.1), lambda: layer.inverse(layer(x))
    tasks["LearnedPrior, against WCRR"] = functools.partial(LearnedPrior().prox, x, gamma=0.01), peers.ridge_step(x)
    for name, data in seismic.load(seismic_file).items():
        steps = seismic.our_step(data), peers.curvelets(data.shape, seismic.SCALES[name][0])
        tasks[f"the seismic {name}, against curvelets"] = tuple(functools.partial(step, data, 1.0) for step in steps)
    rows = {}
    for name, (ours, other) in tasks.items():
        times = race({"ours": ours, "other": other}, ROUNDS)
        rows[name] = [f"{value:.2f}" for value in (times["ours"], times["other"], times["ours"] / times["other"])]
    print_table("one step", ["qdwt, ms", "the other, ms", "ratio"], rows)
