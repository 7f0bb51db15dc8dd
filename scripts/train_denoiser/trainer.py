"""A run of training: its schedule, its steps and its checkpoints."""

import copy
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from qdwt.denoising.learned import LearnedModel
from qdwt.denoising.weights import FORMAT, VERSION, Network, read_network
from scripts.train_denoiser.estimator_training import teach_estimator
from scripts.train_denoiser.losses import Losses
from scripts.train_denoiser.muon import KernelMuon
from scripts.train_denoiser.samples import Source, Synthetic

CHECKPOINT_FORMAT = FORMAT._replace(mark="qdwt denoiser training", contents="a training checkpoint")

_WARM_UP = 50  # steps
_DECAY_SHARE = 0.8  # the rate falls to 0 over this last share of the steps
_RATES = {"chroma": 1.5, "estimator": 0.6, "kinds": 3.0}  # relative to the rest; the first match in a name counts
_WITH_SIGMA = {
    1: (True, False, True),
    3: (False, True, False, False),
}  # by channels, step by step; the others are blind
_CROP_WEIGHT = 0.02  # in the loss, so that only unusual gradients are clipped
_AVERAGED_STEPS = 150
_EXAMPLES_PER_STEP, _ESTIMATOR_STEPS_PER_STEP = 0.5, 0.1


@dataclass(frozen=True)
class Recipe:
    steps: int
    rate: float
    batch: dict[int, int]  # crops a step, by channels
    white_steps: int | None  # white noise alone for this long, and then the estimator alone; None has neither stage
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
        CHECKPOINT_FORMAT.write(tensors, VERSION, path)

    def resume(self, tensors: dict[str, Tensor]) -> None:
        self.step = int(tensors["step"])
        self.optimiser.restore(tensors)
        for name, weight in self.average.named_parameters():
            weight.copy_(tensors[f"{name}.average"])

    def _loss(self, channels: int, rng: np.random.Generator) -> Tensor:
        crops, cycle = range(self.recipe.batch[channels]), _WITH_SIGMA[channels]
        is_white = self.step < (self.recipe.white_steps or 0)
        if is_white or cycle[self.step % len(cycle)]:
            loss = self.losses.given([self.source.clean(channels, rng) for _ in crops], rng)
        else:
            loss = self.losses.blind([self.source.example(channels, rng) for _ in crops], rng)
        if channels == 3 and not is_white:  # a camera's noise is the hardest to estimate
            loss = loss + self.losses.estimator_alone([self.source.example(channels, rng) for _ in crops])
        return loss

    def _rate(self, name: str) -> float:
        schedule = min((self.step + 1) / _WARM_UP, 1, (1 - self.step / self.recipe.steps) / _DECAY_SHARE)
        factor = next((factor for part, factor in _RATES.items() if part in name), 1)
        return self.recipe.rate * schedule * factor

    def _teach_estimator(self, source: Synthetic) -> None:
        crops, steps = (round(share * self.recipe.steps) for share in (_EXAMPLES_PER_STEP, _ESTIMATOR_STEPS_PER_STEP))
        teach_estimator(self.network.estimator, source, crops, max(steps, 1))
        self.average.estimator.load_state_dict(self.network.estimator.state_dict())


def read_checkpoint(path: Path) -> tuple[Network, dict[str, Tensor]]:
    """The network of a checkpoint of any version, and all of its tensors."""
    network, tensors = read_network(path, CHECKPOINT_FORMAT)
    shapes: dict[str, tuple[int, ...]] = {"step": ()}
    for name, weight in network.named_parameters():
        weight.detach().copy_(tensors[name].view(weight.permute(0, 2, 3, 1).shape).permute(0, 3, 1, 2))
        if network.version == VERSION:  # of the others, only the weights are used
            matrix = weight.flatten(1).shape
            shapes |= {name: matrix, f"{name}.momentum": matrix, f"{name}.average": weight.shape}
    for name, shape in shapes.items():
        if name not in tensors or tensors[name].shape != shape:
            raise ValueError(f"{path} is damaged: it has no {name} of shape {tuple(shape)}")
    if int(tensors["step"]) < 0:
        raise ValueError(f"{path} is damaged: its step is {int(tensors['step'])}")
    return network, tensors
