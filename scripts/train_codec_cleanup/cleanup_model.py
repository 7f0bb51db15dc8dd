"""The clean-up network: its examples and its training."""

import itertools
from pathlib import Path

import numpy as np
import torch
from torch.nn import functional as F

from qdwt.codec.cleanup import detail, network
from qdwt.codec.decoder import reconstruct
from scripts.train_codec_context.training import pictures, quantised, train

FINE, COARSE, PATCH, BATCH = 32, 48, 64, 12
LAYERS = {  # outputs, inputs, side
    "head": (FINE, 12, 3),
    "down": (COARSE, FINE, 2),
    **{f"block{block}.{layer}": (COARSE, COARSE, 3) for block in range(2) for layer in range(2)},
    "up": (4 * FINE, COARSE, 1),
    "merge": (FINE, FINE, 3),
    "tail": (12, FINE, 3),
}
GAINS = {"head.weight": 2, "tail.weight": 0.01, "tail.bias": 0.01}


def collect(folder: Path, count: int) -> list[torch.Tensor]:
    """For each picture, the network's input and the true error, stacked: (2, 3, H, W)."""
    rng = np.random.default_rng(1)
    pairs = []
    for colours in itertools.islice(pictures(folder, rng), count):
        symbols, steps = quantised(colours, 2 ** rng.uniform(2.3, 6.5))
        decoded = torch.from_numpy(reconstruct(symbols, steps, colours.shape[1:]))
        pair = torch.stack([detail(decoded[None])[0], torch.from_numpy(colours) / steps.size - decoded])
        pairs.append(F.pad(pair, (0, 0, 0, 0, 0, 3 - len(colours))).half())
    return pairs


def train_model(photos: Path, count: int, steps: int) -> dict[str, np.ndarray]:
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    pairs = collect(photos, count)
    powers = [pair[1].float().square().mean() + 1e-4 for pair in pairs]

    weights = {}
    for name, (outputs, inputs, side) in LAYERS.items():
        gain = (0.1 if name == "tail" else 1) / (inputs * side**2) ** 0.5
        weights[f"{name}.weight"] = (gain * torch.randn(outputs, inputs, side, side)).requires_grad_()
        weights[f"{name}.bias"] = torch.zeros(outputs, requires_grad=True)

    def scaled() -> dict[str, torch.Tensor]:
        """The errors are far smaller than the inputs. A last layer that moved as fast as the rest would drown them."""
        return {name: weight * GAINS.get(name, 1) for name, weight in weights.items()}

    def patch() -> tuple[torch.Tensor, torch.Tensor]:
        n = rng.integers(len(pairs))
        y, x = (4 * rng.integers((side - PATCH) // 4 + 1) for side in pairs[n].shape[2:])  # on the grid of cells
        return pairs[n][..., y : y + PATCH, x : x + PATCH] * rng.choice([-1.0, 1.0]), powers[n]

    def loss() -> torch.Tensor:
        """The error that remains, relative to each picture's own: every picture's decibels count alike."""
        patches, power = map(torch.stack, zip(*(patch() for _ in range(BATCH)), strict=True))
        with torch.autocast("cpu", torch.bfloat16):
            estimate = network(patches[:, 0].bfloat16(), scaled()).float()
        return 1 + ((estimate * (estimate - 2 * patches[:, 1])).mean((1, 2, 3)) / power).mean()

    matrices = [(weight, 0) for weight in weights.values() if weight.ndim > 1]
    train(matrices, [bias for bias in weights.values() if bias.ndim == 1], loss, steps=steps, rate=0.02)
    return {name: weight.detach().half().numpy() for name, weight in scaled().items()}
