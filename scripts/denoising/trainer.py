"""A run of training: its schedule, its steps and its checkpoints."""

import copy
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import safetensors.torch
import torch
from torch import Tensor

from qdwt._files import atomic_write
from qdwt.denoising.learned import LearnedModel
from qdwt.denoising.network import Network
from qdwt.denoising.weights import network_for, read_tensors
from scripts.denoising.estimator_training import fit_estimator, make_examples
from scripts.denoising.losses import Losses
from scripts.denoising.muon import KernelMuon
from scripts.denoising.samples import Source, Synthetic

CHECKPOINT_FORMAT, CHECKPOINT_VERSION = "qdwt denoiser training", 2

_WARM_UP = 50  # steps
_DECAY_SHARE = 0.68  # the rate falls to 0 over this last share of the steps
_CHROMA_RATE, _ESTIMATOR_RATE = 2.0, 0.4  # relative to the rest
_TOLD = {1: (True, False, True, True), 3: (False, True, False, False)}  # by channels, step by step
_CROP_WEIGHT = 0.02  # in the loss, so that only unusual gradients are clipped
_AVERAGED_STEPS = 150
_EXAMPLES_PER_STEP, _ESTIMATOR_STEPS_PER_STEP = 1.0, 0.15


@dataclass(frozen=True)
class Recipe:
    steps: int
    rate: float
    batch: dict[int, int]  # crops a step, by channels
    white_steps: int | None  # white noise alone for this long, and then a new estimator; None keeps the estimator
    precision: torch.dtype = torch.float32


class Trainer:
    """`average` follows the network, and is the result of the run."""

    def __init__(self, network: LearnedModel, source: Source, recipe: Recipe) -> None:
        self.network, self.source, self.recipe, self.step = network.requires_grad_(), source, recipe, 0
        self.optimiser = KernelMuon(network)
        self.average = copy.deepcopy(network).requires_grad_(False)
        self.losses = Losses(network, recipe.precision)

    def advance(self) -> None:
        if self.step == self.recipe.white_steps and isinstance(self.source, Synthetic):
            self._teach_estimator(self.source)
        rng = np.random.default_rng(self.step)  # so that a resumed run sees the same batches
        for channels in self.source.channels:
            if crops := self.recipe.batch[channels]:
                self._loss(channels, rng).mul(crops * _CROP_WEIGHT).backward()
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0, error_if_nonfinite=True)
        self.optimiser.step(self._rate)
        self.step += 1
        share = 1 / min(_AVERAGED_STEPS, 1 + self.step / 10)
        for mean, weight in zip(self.average.parameters(), self.network.parameters(), strict=True):
            mean.lerp_(weight.detach(), share)

    def save(self, path: Path) -> None:
        tensors = {"step": torch.tensor(self.step), **self.optimiser.state()}
        tensors |= {f"{name}.average": weight.contiguous() for name, weight in self.average.named_parameters()}
        with atomic_write(path) as file:
            file.write(
                safetensors.torch.save(tensors, {"format": CHECKPOINT_FORMAT, "version": str(CHECKPOINT_VERSION)})
            )

    def resume(self, tensors: dict[str, Tensor]) -> None:
        self.step = int(tensors["step"])
        self.optimiser.restore(tensors)
        for name, weight in self.average.named_parameters():
            weight.copy_(tensors[f"{name}.average"])

    def _loss(self, channels: int, rng: np.random.Generator) -> Tensor:
        crops, cycle = range(self.recipe.batch[channels]), _TOLD[channels]
        if self.step < (self.recipe.white_steps or 0) or cycle[self.step % len(cycle)]:
            return self.losses.told([self.source.clean(channels, rng) for _ in crops], rng)
        return self.losses.found([self.source.pair(channels, rng) for _ in crops], rng)

    def _rate(self, name: str) -> float:
        schedule = min((self.step + 1) / _WARM_UP, 1, (1 - self.step / self.recipe.steps) / _DECAY_SHARE)
        factor = _CHROMA_RATE if "chroma" in name else _ESTIMATOR_RATE if "estimator" in name else 1
        return self.recipe.rate * schedule * factor

    def _teach_estimator(self, source: Synthetic) -> None:
        examples = make_examples(source, round(_EXAMPLES_PER_STEP * self.recipe.steps))
        fit_estimator(self.network.estimator, *examples, max(round(_ESTIMATOR_STEPS_PER_STEP * self.recipe.steps), 1))
        self.average.estimator.load_state_dict(self.network.estimator.state_dict())


def read_checkpoint(path: Path) -> tuple[LearnedModel | Network, dict[str, Tensor]]:
    """The network of a checkpoint of any version, and all of its tensors."""
    tensors, metadata = read_tensors(path)
    if metadata.get("format") != CHECKPOINT_FORMAT or metadata.get("version") not in ("1", str(CHECKPOINT_VERSION)):
        raise ValueError(f"{path} is marked {metadata}; this script resumes '{CHECKPOINT_FORMAT}', version 1 or 2")
    network = network_for(tensors, int(metadata["version"]))
    for name, weight in network.named_parameters():
        weight.detach().copy_(tensors[name].view(weight.permute(0, 2, 3, 1).shape).permute(0, 3, 1, 2))
    return network, tensors
