"""The context model: its fixed tables, its examples and its training."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from scipy import stats
from torch import nn

from qdwt.codec import entropy
from qdwt.codec.context import AFTER, AROUND, BEFORE, CELL_FEATURES, FLAG_FEATURES, KERNEL_ONE, Batch, LevelContext
from qdwt.codec.model import MAX_ACTIVATION, ONE, PLANES, SUMMARY, WEIGHT_ONE
from qdwt.codec.pyramid import synthesise_level
from scripts.train_codec_context.training import pictures, quantised, train

FLAG_INPUTS = sum(FLAG_FEATURES.values())
SUMMARY_INPUTS = FLAG_INPUTS + sum(CELL_FEATURES.values())
PLANE_INPUTS = [SUMMARY + BEFORE + plane * (BEFORE + AFTER) for plane in range(PLANES)]
CELLS_A_PICTURE = 8000

# What negating a picture does to a cell's features.
_SIGNED = CELL_FEATURES["earlier values"] + CELL_FEATURES["patch"]
_PLANE_NEGATION = [1, 1, -1, -1] + [-1] * AROUND + [1] * AROUND  # sizes, predictions, neighbours, their sizes
_NEGATION = torch.tensor([1] * (SUMMARY_INPUTS - _SIGNED) + [-1] * _SIGNED + _PLANE_NEGATION * PLANES)

Examples = tuple[torch.Tensor, torch.Tensor]  # features and targets, a row each


def fixed_tables() -> dict[str, np.ndarray]:
    """The parts of the model that are computed, not trained."""
    impulses = np.zeros((16, 16, 16, 16), np.float32)  # one for each of a cell's 4 lowpass and 12 band samples
    impulses[range(16), range(16), 8, 8] = 1
    low = impulses[:, :4].reshape(16, 2, 2, 16, 16).transpose(0, 3, 1, 4, 2).reshape(16, 32, 32)
    responses = synthesise_level(low, impulses[:, 4:]).reshape(16, 16, 4, 16, 4)[:, 10:5:-1, :, 10:5:-1]
    kernel = np.rint(KERNEL_ONE * responses.transpose(2, 4, 1, 3, 0).reshape(16, 5, 5, 16))
    for output, taps in enumerate(kernel):  # a constant must stay a constant
        taps[2, 2, output // 8 * 2 + output % 4 // 2] += KERNEL_ONE / 2 - taps[..., :4].sum()

    edges = np.append(entropy.TAIL_STARTS, np.inf) + entropy.ESCAPE - 0.5
    beyond = stats.t.sf(edges / 2 ** (np.arange(128)[:, None] / 4 - 2), df=6)
    return {
        "synthesis": kernel.astype(np.int16),
        "powers": np.floor(2 ** (24 - np.arange(24 * ONE + 2) / ONE)).astype(np.int32),
        "tails": np.rint(2**24 * -np.diff(beyond) / beyond[:, :1]).astype(np.int32),
    }


def collect(folder: Path, count: int, kernel: np.ndarray) -> dict[str, Examples]:
    """Examples for each network, from `count` pictures quantised with various steps."""
    rng = np.random.default_rng(0)
    found = defaultdict(list)
    for colours in itertools.islice(pictures(folder, rng), count):
        octaves = rng.choice([(2.5, 6.5), (0, 2.5), (-9, 0)], p=[0.87, 0.1, 0.03])
        symbols, _ = quantised(colours, 2 ** rng.uniform(*octaves))
        share = CELLS_A_PICTURE / (1 + sum(band.any(1).sum() for band in symbols.bands))
        for level in entropy.levels(symbols, colours.shape[1:], kernel):
            for colour, values in enumerate(symbols.bands[level.number]):
                if values.any():
                    for name, features, targets in _examples(level, colour, values, share, rng):
                        found[name].append((features.T.astype(np.int16, order="C"), targets.T.astype(np.int32)))
    return {
        name: (torch.from_numpy(np.concatenate(features)), torch.from_numpy(np.concatenate(targets)))
        for name in list(found)
        for features, targets in [zip(*found.pop(name), strict=True)]
    }


def _examples(
    level: LevelContext, colour: int, values: np.ndarray, share: float, rng: np.random.Generator
) -> list[tuple[str, np.ndarray, np.ndarray]]:
    examples, kind, active = [], min(colour, 1), np.count_nonzero(values, 0) > 0
    for phase in range(4):
        cells = entropy.phase_cells(level.grid, phase)
        if (chosen := cells[:, rng.random(cells.shape[1]) < min(share, 0.5)]).size:
            examples.append((f"flag.{kind}.{phase}", level.flag_features(colour, chosen), active[*chosen]))
        level.set_flags(colour, cells, active[*cells])
    cells = np.array(active.nonzero())
    batch = Batch(level, colour, cells)
    rows = np.empty((PLANES, BEFORE + AFTER, cells.shape[1]), np.float32)
    for plane in range(PLANES):
        batch.before(plane, rows[plane, :BEFORE])
        batch.after(plane, values[plane][*cells].astype(np.int64), rows[plane, BEFORE:])
    kept = rng.random(cells.shape[1]) < share
    features = np.concatenate([batch.summary_features(), *rows])
    level.finish_colour(colour)
    return [*examples, (f"cell.{kind}", features[:, kept], values[:, *cells[:, kept]])]


class Networks(nn.Module):
    """Dense networks side by side, of which the n-th sees the first `inputs[n]` features."""

    def __init__(self, inputs: list[int], widths: list[int]) -> None:
        super().__init__()
        self.inputs = inputs
        self.mask = torch.arange(max(inputs)) < torch.tensor(inputs)[:, None, None]
        shapes = itertools.pairwise([max(inputs), *widths])
        self.weights = nn.ParameterList(torch.randn(len(inputs), n, m) * (0.5 / m) ** 0.5 for m, n in shapes)
        self.biases = nn.ParameterList(torch.zeros(len(inputs), n, 1) for n in widths)

    def forward(self, *parts: torch.Tensor) -> torch.Tensor:
        """Features, in parts of (B, some) or (networks, B, some) -> (networks, outputs, B)."""
        weights = (self.weights[0] * self.mask).split([part.shape[-1] for part in parts], 2)
        x = self.biases[0].to(parts[0].dtype)
        for weight, part in zip(weights, parts, strict=True):
            x = x + (weight @ part.mT if part.ndim == 3 else (weight.flatten(0, 1) @ part.T).unflatten(0, x.shape[:2]))
        for layer in range(1, len(self.weights)):
            x = torch.baddbmm(self.biases[layer], self.weights[layer], _activate(x))
        return x

    def rounded(self, names: list[str]) -> dict[str, np.ndarray]:
        tensors = {}
        for n, name in enumerate(names):
            for layer in range(len(self.weights)):
                weight = (WEIGHT_ONE * self.weights[layer][n, :, : None if layer else self.inputs[n]]).round()
                bias = (WEIGHT_ONE * (ONE * self.biases[layer][n, :, 0] + 0.5)).round()  # the decoder rounds down
                if (MAX_ACTIVATION * weight.abs().sum(1) + bias.abs()).max() >= 2**24:
                    raise ValueError(f"{name} has weights too large for exact sums in float32; lower the learning rate")
                tensors[f"{name}.{layer}.weight"] = weight.short().numpy()
                tensors[f"{name}.{layer}.bias"] = bias.int().numpy()
        return tensors


def _activate(x: torch.Tensor) -> torch.Tensor:
    return nn.functional.hardtanh(x, 0, MAX_ACTIVATION / ONE)


def _bits(logits: torch.Tensor, symbols: torch.Tensor) -> torch.Tensor:
    """The total length of `symbols` under logits in bits, (networks, alphabet, B)."""
    return nn.functional.cross_entropy(math.log(2) * logits, symbols, reduction="sum") / math.log(2)


def _draw(examples: Examples, count: int) -> Examples:
    rows = torch.randint(len(examples[0]), (count,))
    return examples[0].index_select(0, rows).bfloat16() / ONE, examples[1].index_select(0, rows).long()


def _fit(modules: list[Networks], loss: Callable[[], torch.Tensor], steps: int) -> None:
    matrices = [(weight, 1) for module in modules for weight in module.weights]
    train(matrices, [bias for module in modules for bias in module.biases], loss, steps=steps, rate=0.012)


def train_flags(examples: list[Examples], kind: int, steps: int) -> dict[str, np.ndarray]:
    networks = Networks([FLAG_INPUTS] * 4, [32, 16, 2])

    def loss() -> torch.Tensor:
        features, flags = map(torch.stack, zip(*(_draw(phase, 1024) for phase in examples), strict=True))
        return _bits(networks(features.float()), flags) / flags.numel()

    _fit([networks], loss, steps)
    return networks.rounded([f"flag.{kind}.{phase}" for phase in range(4)])


def train_cells(examples: Examples, kind: int, steps: int, tails: np.ndarray) -> dict[str, np.ndarray]:
    summary = Networks([SUMMARY_INPUTS], [128, 64, SUMMARY])
    planes = Networks(PLANE_INPUTS, [64, 32, len(entropy.HEADS) + 1])
    planes.biases[-1].data[:, -1] = 3
    tail_bits = torch.from_numpy(24 - np.log2(tails + 1, dtype=np.float32))

    def loss() -> torch.Tensor:
        features, values = _draw(examples, 1024)
        if torch.rand(()) < 0.5:
            features, values = features * _NEGATION.bfloat16(), -values
        with torch.autocast("cpu", torch.bfloat16):
            first = _activate(summary(features[:, :SUMMARY_INPUTS])[0])
            outputs = planes(first.T, features[:, SUMMARY_INPUTS:-AFTER].contiguous())
        outputs, values = outputs.float(), values.T.contiguous()
        bits = _bits(outputs[:, :-1], torch.from_numpy(entropy.head_symbols(values.numpy())))
        large = values.abs() >= entropy.ESCAPE
        classes = torch.from_numpy(entropy.tail_classes(values[large].abs().numpy() - entropy.ESCAPE))
        scale = 4 * outputs[:, -1][large] - 0.5
        below = scale.detach().clamp(0, 126).long()
        clamped = scale + (scale.clamp(0, 127) - scale).detach() * (classes == 0)
        return (bits + tail_bits[below, classes].lerp(tail_bits[below + 1, classes], clamped - below).sum()) / 1024

    _fit([summary, planes], loss, steps)
    return summary.rounded([f"summary.{kind}"]) | planes.rounded([f"plane.{kind}.{plane}" for plane in range(PLANES)])


def train_model(photos: Path, count: int, steps: int) -> dict[str, np.ndarray]:
    torch.manual_seed(0)
    tensors = fixed_tables()
    examples = collect(photos, count, tensors["synthesis"].astype(float))
    for kind, cell_steps in enumerate([steps, steps // 3]):
        tensors |= train_flags([examples[f"flag.{kind}.{phase}"] for phase in range(4)], kind, steps // 4)
        tensors |= train_cells(examples[f"cell.{kind}"], kind, cell_steps, tensors["tails"])
    return {name: np.ascontiguousarray(tensor) for name, tensor in tensors.items()}
