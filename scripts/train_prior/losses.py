"""What the penalty is trained for: first to denoise, and then to end a solver at the truth."""

import numpy as np
import torch
from torch import Tensor, nn

from qdwt.priors.network import Penalty
from scripts.train_prior import problems
from scripts.train_prior.crops import Crops
from scripts.train_prior.problems import between

BATCH = 6
UNROLLED = 7  # steps of the solver in one update
SHARE = 0.45  # of a denoising step that one step of the prior takes, at the start

#: Each problem, with the gamma that it starts from: at a noise level of 0.02, and the power of that level.
KINDS = {
    "deblurring": (problems.deblurring, 0.0037, 1.3),
    "inpainting": (problems.inpainting, 0.0105, 0.5),
    "mri": (problems.mri, 0.0055, 0.9),
    "tomography": (problems.tomography, 0.002, 1.1),
}


def step(penalty: Penalty, parts: Tensor, gamma: Tensor) -> Tensor:
    return parts - gamma * penalty.gradient(parts / gamma)


def random_size(rng: np.random.Generator) -> tuple[int, int]:
    """Every way in which an image can end within a cell occurs."""
    return int(rng.integers(41, 49)), int(rng.integers(41, 49))


def denoising_loss(penalty: Penalty, crops: Crops, rng: np.random.Generator) -> Tensor:
    clean, sigma = crops.draw(rng, BATCH, random_size(rng))[None], between(0.015, 0.14, BATCH)
    noisy = clean + sigma * torch.randn_like(clean)
    return 100 * ((noisy - sigma * penalty.gradient(noisy / (SHARE * sigma)) - clean).square() / sigma).mean()


class Gammas(nn.Module):
    """The best gamma for each problem, which is learned too. That of a typical blur is fixed, and sets the scale."""

    def __init__(self) -> None:
        super().__init__()
        self.changes = nn.ParameterDict({kind: torch.zeros(3) for kind in KINDS})

    def forward(self, kind: str, problem: problems.Problem) -> Tensor:
        (_, gamma, power), (scale, by_noise, by_severity) = KINDS[kind], self.changes[kind]
        logarithm = (kind != "deblurring") * scale + by_severity * problem.severity
        return gamma * (logarithm + (power + by_noise) * (problem.sigma / 0.02).log()).exp()


class Run:
    """FISTA on a batch of problems. Each update takes it a few steps further, so long runs cost no more than short."""

    def __init__(self, kind: str, crops: Crops, rng: np.random.Generator, lead: int) -> None:
        """The first `lead` steps teach nothing: they say little about where the solver ends."""
        self.kind, self.problem = kind, KINDS[kind][0](crops.draw(rng, BATCH, random_size(rng)))
        self.x = self.ahead = self.problem.start
        self.steps, self.lead = 0, lead
        self.last = int(rng.integers(100, 200) if rng.random() < 0.04 else lead + rng.integers(14, 42))

    def loss(self, penalty: Penalty, gammas: Gammas) -> Tensor:
        gamma = gammas(self.kind, self.problem)
        with torch.no_grad():
            self._advance(penalty, gamma, self.lead - self.steps)
        self._advance(penalty, gamma, UNROLLED)
        errors = (self.x - self.problem.clean).square().sum(0).mean((1, 2))
        self.x, self.ahead = self.x.detach(), self.ahead.detach()
        return (errors + errors.median().detach() + 1e-5).log().mean()

    def _advance(self, penalty: Penalty, gamma: Tensor, count: int) -> None:
        for _ in range(count):
            new = step(penalty, self.problem.descend(self.ahead), gamma)
            self.x, self.ahead = new, new + self.steps / (self.steps + 3) * (new - self.x)
            self.steps += 1
