"""The three stages of training, and their checkpoints."""

import collections
import statistics
from pathlib import Path
from typing import NamedTuple

import numpy as np
import safetensors.torch
import torch
from torch import Tensor, nn

from qdwt._files import atomic_write
from qdwt.priors.network import Penalty
from scripts.train_prior.adversary import Adversary, excess
from scripts.train_prior.crops import Crops
from scripts.train_prior.losses import Gammas, Run, denoising_loss
from scripts.train_prior.soap import Soap
from scripts.train_prior.start import initialise


class Stage(NamedTuple):
    steps: int
    rate: float
    curvature_weight: float
    climb_every: int  # steps
    adversaries: int
    climbs: tuple[int, int]  # the range of an adversary's life


STAGES = {
    "denoising": Stage(2500, 0.01, 6, 6, 8, (20, 80)),
    "solving": Stage(3500, 0.004, 2, 2, 8, (20, 80)),
    "hardening": Stage(1300, 0.002, 1.5, 1, 12, (100, 200)),
}

#: The problems of the runs that are under way, which take turns.
TURNS = ("deblurring", "inpainting", "mri", "deblurring", "inpainting", "deblurring", "tomography", "mri") * 3
#: Kernels have small entries. At the full rate they would swell, and make the penalty sharp around flat images.
SLOWER = {"penalty.levels.0.responses.kernels": 0.25, "penalty.levels.1.responses.kernels": 0.06}
EARLY = 800  # for so many steps the runs are shorter, and so cheaper
SAVE_EVERY = 100


class Trainer:
    def __init__(self, crops: Crops, checkpoint: Path) -> None:
        torch.manual_seed(0)
        self.crops, self.checkpoint = crops, checkpoint
        self.penalty, self.gammas = initialise(Penalty()), Gammas()
        self.learned = nn.ModuleDict({"penalty": self.penalty, "gammas": self.gammas})
        self.optimisers = {stage: Soap(self.learned.named_parameters()) for stage in STAGES}
        self.done = {stage: torch.zeros((), dtype=torch.int64) for stage in STAGES}
        if checkpoint.exists():
            state = self._state()
            for name, tensor in safetensors.torch.load_file(checkpoint).items():
                state[name].copy_(tensor)

    def train(self, stage: str, steps: int) -> None:
        """Go on to this many steps. The rate is constant for the first third, and then falls linearly."""
        self.stage, seed = STAGES[stage], int(sum(self.done.values()))
        torch.manual_seed(seed)
        self.rng, self.log = np.random.default_rng(seed), collections.defaultdict[str, list[float]](list)
        self.runs, usual = dict[int, Run](), 1.0  # the gradient's usual norm
        self._new_adversary()
        for count in range(int(self.done[stage]) + 1, steps + 1):
            (self._denoising_loss() if stage == "denoising" else self._solving_loss(count)).backward()
            if count % self.stage.climb_every == 0:
                (self.stage.curvature_weight * self._curvature_loss()).backward()
            norm = float(nn.utils.clip_grad_norm_(self.learned.parameters(), 2 * usual, error_if_nonfinite=True))
            usual += 0.05 * (min(norm, 2 * usual) - usual)
            rate = self.stage.rate * min(count / 40, 1, 1.5 * (1 - count / steps) + 0.01)
            self.optimisers[stage].step(lambda name, rate=rate: rate * SLOWER.get(name, 1), count)  # type: ignore[misc]
            self.done[stage] += 1
            if count % SAVE_EVERY == 0 or count == steps:
                self._save(f"{stage}, step {count} of {steps}")

    def _denoising_loss(self) -> Tensor:
        loss = denoising_loss(self.penalty, self.crops, self.rng)
        self.log["loss"].append(loss.item())
        return loss

    def _solving_loss(self, count: int) -> Tensor:
        turn = count % len(TURNS)
        if turn not in self.runs or self.runs[turn].steps >= self.runs[turn].last:
            lead = 49 if self.stage is STAGES["hardening"] else 28 if count > EARLY else 14
            self.runs[turn] = Run(TURNS[turn], self.crops, self.rng, lead)
        loss = self.runs[turn].loss(self.penalty, self.gammas)
        self.log[TURNS[turn]].append(loss.item())
        return loss

    def _curvature_loss(self) -> Tensor:
        if self.climbs_left == 0:
            self._new_adversary()
        curvatures = self.adversary.climb(self.penalty)
        self.climbs_left -= 1
        self.log["curvature"].append(curvatures.max().item())
        return excess(curvatures)

    def _new_adversary(self) -> None:
        size = int(self.rng.integers(17, 25)), int(self.rng.integers(17, 25))
        self.adversary = Adversary(self.crops.draw(self.rng, self.stage.adversaries, size)[None])
        self.climbs_left = int(self.rng.integers(*self.stage.climbs))

    def _state(self) -> dict[str, Tensor]:
        tensors = self.learned.state_dict() | {f"{stage}.done": done for stage, done in self.done.items()}
        for stage, optimiser in self.optimisers.items():
            for weight, state in optimiser.state.items():
                tensors |= {f"{stage}.{weight}.{name}": tensor for name, tensor in state.items()}
        return tensors

    def _save(self, progress: str) -> None:
        with atomic_write(self.checkpoint) as file:
            file.write(safetensors.torch.save(self._state()))
        means = (f"{name} {statistics.mean(values):.3f}" for name, values in sorted(self.log.items()))
        print(f"{progress}:", ", ".join(means), flush=True)
        self.log.clear()
