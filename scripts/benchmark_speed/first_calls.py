"""What a size costs that has not been seen before: in a folder of photos, for one large photo, and in training."""

import itertools
import random
import statistics
from argparse import Namespace
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor, nn

import qdwt
from scripts.benchmark_speed import peers
from scripts.benchmark_speed.peers import RoundTrip, ours
from scripts.common.tables import print_table
from scripts.common.timing import FEW_ROUNDS, label, time_once

WAVELETS = ["compact", "compact-complex", "frame", "complex", "orthonormal", "tuned"]
PYWAVELETS = "PyWavelets, symmetric"
PHOTO = 1, 3, 3000, 4000
STAGES: dict[str, Callable[[str], nn.Module]] = {
    "Downsample": lambda wavelet: nn.Sequential(qdwt.nn.Downsample(wavelet=wavelet), nn.Conv2d(7 * 8, 8, 1)),
    "WaveletConv2d": lambda wavelet: nn.Sequential(qdwt.nn.WaveletConv2d(8, wavelet=wavelet), nn.AvgPool2d(2)),
}


def new_sizes(args: Namespace) -> None:
    """One round trip each of 24 RGB images with random sides from 300 to 900."""
    sides, separable = random.Random(0), {PYWAVELETS: peers.pywavelets()} | peers.separable(args.device)
    images = [torch.rand(1, 3, sides.randint(300, 900), sides.randint(300, 900)) for _ in range(24)]
    haars = {name: peers.padded(task) for name, task in peers.haars().items()}
    contenders = {wavelet: ours(wavelet) for wavelet in args.wavelets or WAVELETS}
    times = {
        name: _cold(task, images, torch.device("cpu") if name == PYWAVELETS else args.device)
        for name, task in (contenders | separable | haars).items()
    }
    print_table("24 new sizes", ["ms"], {name: [time] for name, time in times.items()})
    rivals = {"PyWavelets": [PYWAVELETS], "the fastest separable": list(separable), "the fastest Haar": list(haars)}
    rows = {
        name: [min(map(times.__getitem__, group)) / times[name] for group in rivals.values()] for name in contenders
    }
    print_table("24 new sizes, times as fast as", list(rivals), rows)


def first_call(args: Namespace) -> None:
    x = torch.rand(PHOTO)
    peer, rows = _cold(peers.pywavelets(), [x], x.device), {}
    for wavelet in args.wavelets or WAVELETS:
        first = _cold(task := ours(wavelet), [x], args.device)
        rows[wavelet] = [first, time_once(partial(task, x.to(args.device))), peer / first]
    rows[PYWAVELETS] = [peer, time_once(partial(peers.pywavelets(), x)), 1]
    print_table(label(PHOTO), ["first call, ms", "second, ms", "first call, times as fast as PyWavelets"], rows)


def training(args: Namespace) -> None:
    """A network of four stages meets 36 sizes. In later epochs, each step is followed by one at the same size."""
    sides = range(64, 160, 16)
    batches, rows = [torch.rand(2, 8, h, w, device=args.device) for h in sides for w in sides], {}
    for wavelet, (block, stage) in itertools.product(args.wavelets or ["frame"], STAGES.items()):
        model = nn.Sequential(*(stage(wavelet) for _ in range(4))).to(args.device)
        qdwt.clear_cache()
        first = sum(time_once(partial(_step, model, x)) for x in batches)
        epochs = [[[time_once(partial(_step, model, x)) for _ in range(2)] for x in batches] for _ in range(FEW_ROUNDS)]
        later, repeated = (statistics.median(sum(pair[i] for pair in epoch) for epoch in epochs) for i in (0, 1))
        rows[f"{block}, {wavelet}"] = [first / repeated, later / repeated]
    print_table("a training step, over one at a repeated size", ["first epoch", "later epochs"], rows)


def _cold(task: RoundTrip, images: list[Tensor], device: torch.device) -> float:
    """The time for all the images, after one small call that loads whatever the library needs."""
    qdwt.clear_cache()
    task(torch.rand(1, 3, 96, 96, device=device))
    return sum(time_once(partial(task, x.to(device))) for x in images)


def _step(model: nn.Module, x: Tensor) -> None:
    model(x.detach().requires_grad_()).square().mean().backward()
