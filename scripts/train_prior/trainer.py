"""The two stages of training, and their checkpoints."""

import collections
import statistics
from pathlib import Path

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

#: The problems of the runs that are under way, which take turns.
TURNS = ("deblurring", "inpainting", "mri", "deblurring", "inpainting", "deblurring", "tomography", "mri") * 3
RATES = {"denoising": 0.01, "solving": 0.004}
#: Kernels have small entries. At the full rate they would swell, and make the penalty sharp around flat images.
SLOWER = {"penalty.levels.0.responses.kernels": 0.25, "penalty.levels.1.responses.kernels": 0.06}
ADVERSARY_EVERY = {"denoising": 6, "solving": 2}  # steps
EARLY = 800  # for so many steps the runs are shorter, and so cheaper
SAVE_EVERY = 100


class Trainer:
    def __init__(self, crops: Crops, checkpoint: Path) -> None:
        torch.manual_seed(0)
        self.crops, self.checkpoint = crops, checkpoint
        self.penalty, self.gammas = initialise(Penalty()), Gammas()
        self.learned = nn.ModuleDict({"penalty": self.penalty, "gammas": self.gammas})
        self.optimisers = {stage: Soap(self.learned.named_parameters()) for stage in RATES}
        self.done = {stage: torch.zeros((), dtype=torch.int64) for stage in RATES}
        if checkpoint.exists():
            saved = safetensors.torch.load_file(checkpoint)
            for name, tensor in self._state().items():
                tensor.copy_(saved[name])

    def train(self, stage: str, steps: int) -> None:
        """Go on to this many steps. The rate is constant for the first third, and then falls linearly."""
        seed = int(sum(self.done.values()))
        torch.manual_seed(seed)
        self.rng, self.log = np.random.default_rng(seed), collections.defaultdict[str, list[float]](list)
        self.runs, usual = dict[int, Run](), 1.0  # the gradient's usual norm
        self._new_adversary()
        for count in range(int(self.done[stage]) + 1, steps + 1):
            (self._denoising_loss() if stage == "denoising" else self._solving_loss(count)).backward()
            if count % ADVERSARY_EVERY[stage] == 0:
                (ADVERSARY_EVERY[stage] * self._curvature_loss()).backward()
            norm = float(nn.utils.clip_grad_norm_(self.learned.parameters(), 2 * usual, error_if_nonfinite=True))
            usual += 0.05 * (min(norm, 2 * usual) - usual)
            rate = RATES[stage] * min(count / 40, 1, 1.5 * (1 - count / steps) + 0.01)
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
            self.runs[turn] = Run(TURNS[turn], self.crops, self.rng, lead=14 if count <= EARLY else 28)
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
        self.adversary = Adversary(self.crops.draw(self.rng, 8, size)[None])
        self.climbs_left = int(self.rng.integers(20, 80))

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
