"""The two stages of training, and their checkpoints."""

import collections
import statistics
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import safetensors.torch
import torch
from torch import Tensor, nn

from qdwt._files import atomic_write
from qdwt.priors.network import Penalty
from scripts.train_prior.adversary import Adversary
from scripts.train_prior.crops import Crops
from scripts.train_prior.losses import Gammas, Lesson, Run, denoising
from scripts.train_prior.soap import Soap
from scripts.train_prior.start import initialise


class Stage(NamedTuple):
    steps: int
    rate: float
    curvature_weight: float
    climbs: int  # of an adversary in each step


STAGES = {"denoising": Stage(4000, 0.01, 0.02, 2), "solving": Stage(22000, 0.0012, 0.03, 8)}

LESSONS = 2  # in each step, each on a thread of its own
#: The problems of the runs that are under way, which take turns.
TURNS = ("deblurring", "inpainting", "mri", "inpainting", "deblurring", "inpainting", "tomography", "mri", "deblurring")
RUNS, ADVERSARIES = 5 * len(TURNS), 11
FILTER_RATE = 0.08  # filters have small entries, and would swell at the full rate
DECAY = 0.04  # of the convolutions' weights, times the rate
RENEWAL = 0.012  # the chance that an adversary starts afresh at its turn
SAVE_EVERY = 200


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
        """Go on to this many steps. The rate falls linearly."""
        self.stage, seed = STAGES[stage], int(sum(self.done.values()))
        torch.manual_seed(seed)
        self.rng, self.log = np.random.default_rng(seed), collections.defaultdict[str, list[float]](list)
        self.runs, self.adversaries, usual = dict[int, Run](), dict[int, Adversary](), 1.0  # the gradient's usual norm
        with ThreadPoolExecutor(LESSONS, initializer=torch.set_num_threads, initargs=(1,)) as threads:
            for count in range(int(self.done[stage]) + 1, steps + 1):
                turns = range(LESSONS * count, LESSONS * (count + 1))
                lessons = [[self._lesson(stage, turn), ("curvature", self._climb(turn))] for turn in turns]
                for weight, *slopes in zip(self.learned.parameters(), *threads.map(self._learn, lessons), strict=True):
                    weight.grad = sum(slopes[1:], slopes[0]) / LESSONS
                norm = float(nn.utils.clip_grad_norm_(self.learned.parameters(), 2 * usual, error_if_nonfinite=True))
                usual += 0.05 * (min(norm, 2 * usual) - usual)
                self._update(stage, self.stage.rate * min(count / 40, 1.01 - count / steps), count)
                if count % SAVE_EVERY == 0 or count == steps:
                    self._save(f"{stage}, step {count} of {steps}")

    def _lesson(self, stage: str, turn: int) -> tuple[str, Lesson]:
        """All that is random is drawn here, on the main thread."""
        if stage == "denoising":
            return "loss", denoising(self.crops, self.rng)
        turn %= RUNS
        if turn not in self.runs or self.runs[turn].steps >= self.runs[turn].last:
            self.runs[turn] = Run(TURNS[turn % len(TURNS)], self.crops, self.rng)
        return self.runs[turn].kind, self.runs[turn]

    def _climb(self, turn: int) -> Lesson:
        turn %= ADVERSARIES
        if turn not in self.adversaries or self.rng.random() < RENEWAL:
            size, parts = (int(self.rng.integers(17, 25)), int(self.rng.integers(17, 25))), 1 + (turn % 3 == 0)
            self.adversaries[turn] = Adversary(self.crops.draw(self.rng, parts * 6, size).unflatten(0, (parts, -1)))
        adversary = self.adversaries[turn]

        def lesson(penalty: Penalty, _: Gammas) -> tuple[float, Tensor]:
            for _climb in range(self.stage.climbs):
                curvatures = adversary.climb(penalty)
            return float(curvatures.max()), self.stage.curvature_weight * adversary.excess(penalty, curvatures, 2)

        return lesson

    def _learn(self, lessons: list[tuple[str, Lesson]]) -> tuple[Tensor, ...]:
        losses = []
        for name, lesson in lessons:
            figure, loss = lesson(self.penalty, self.gammas)
            self.log[name].append(figure)
            losses.append(loss)
        return torch.autograd.grad(losses, list(self.learned.parameters()), materialize_grads=True)

    def _update(self, stage: str, rate: float, count: int) -> None:
        self.optimisers[stage].step(lambda name: rate * (FILTER_RATE if name.endswith("filters") else 1), count)
        for weight in self.penalty.parameters():
            if weight.ndim == 4:
                weight.detach().mul_(1 - DECAY * rate)
        self.done[stage] += 1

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
