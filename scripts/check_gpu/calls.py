"""Whole calls as a program makes them, and the same from a graph: a round trip, and a step of training."""

import functools
import itertools
from collections.abc import Callable

import torch
from torch import Tensor, nn

import qdwt
from qdwt._torch import timing
from qdwt.cli import haar
from scripts.check_gpu.results import Checkup

LEVELS = 3


def run(checkup: Checkup) -> None:
    shape = (1, 2, 16, 16) if checkup.is_rehearsal else (16, 3, 256, 256)
    round_trips = {name: _round_trip(name) for name in ("compact", "compact-complex", "haar", "frame")}
    round_trips |= {"Haar by convolutions": haar.haar(LEVELS), "Haar by slicing": haar.haar_by_slicing(LEVELS)}
    for (name, round_trip), dtype in itertools.product(round_trips.items(), ("float32", "bfloat16")):
        x = torch.randn(shape, device=checkup.device).to(getattr(torch, dtype))
        _time(checkup, f"round trip, {name}", dtype, functools.partial(round_trip, x), shape)

    shape = (2, 2, 8, 8) if checkup.is_rehearsal else (32, 96, 56, 56)
    for name, dtype in itertools.product(("compact", "compact, learnable", "haar"), ("float32", "bfloat16")):
        wavelet, _, learnable = name.partition(", ")
        block = _Block(qdwt.QDWT(1, wavelet, learnable=bool(learnable)), shape[1]).to(checkup.device)
        x = torch.randn(shape, device=checkup.device).to(getattr(torch, dtype))
        _time(checkup, f"training step, {name}", dtype, _training_step(block, x), shape)


class _Block(nn.Module):
    """A gain for each channel and subband between a transform and its inverse, so that those take most of the time."""

    def __init__(self, layer: qdwt.QDWT, channels: int) -> None:
        super().__init__()
        self.layer, self.gains = layer, nn.Parameter(torch.ones(channels, layer.band_shapes((8, 8))[0][0], 1, 1))

    def forward(self, x: Tensor) -> Tensor:
        return self.layer.inverse(self.layer(x).map(lambda bands: bands * self.gains.to(bands.dtype)))


def _round_trip(wavelet: str) -> Callable[[Tensor], Tensor]:
    layer = qdwt.QDWT(LEVELS, wavelet)
    return lambda x: layer.inverse(layer(x))


def _training_step(block: nn.Module, x: Tensor) -> timing.Task:
    optimiser = torch.optim.SGD(block.parameters(), 1e-6)

    def step() -> None:
        optimiser.zero_grad()
        block(x.detach().requires_grad_()).square().mean().backward()
        optimiser.step()

    return step


def _time(checkup: Checkup, name: str, dtype: str, task: timing.Task, shape: tuple[int, ...]) -> None:
    with checkup.figure(name, f"{dtype}, eager", shape=shape) as row:
        row["ms"] = timing.eager(task, checkup.device, checkup.seconds)
    with checkup.figure(name, f"{dtype}, from a graph", shape=shape) as row:
        row["ms"] = timing.replayed([task], checkup.device, checkup.seconds)
