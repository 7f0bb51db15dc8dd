"""What the penalty is trained for: first to denoise, and then to end a solver at the truth."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from qdwt.priors.network import Penalty
from scripts.train_prior import problems
from scripts.train_prior.crops import Crops
from scripts.train_prior.probes import gradient, hessian_product, slope_along
from scripts.train_prior.problems import between

#: It gives a figure to report, and a loss for autograd.
Lesson = Callable[[Penalty, "Gammas"], tuple[float, Tensor]]

BATCH = 4
STRIDE, GO_ON = 28, 0.55  # the solver's steps in one lesson, and the chance that the next one continues that run
ADJOINT_STEPS, MOMENTUM = 12, 0.8
CLIP = 400  # times the root mean square of the loss's slopes
SLACK = 1.4  # gamma is wrong by up to this factor, so that users need not find the very best
SHARE = 0.45  # of a denoising step that one step of the prior takes, at the start

#: Each problem, with the gamma that it starts from: at a noise level of 0.02, and the power of that level.
KINDS = {
    "deblurring": (problems.deblurring, 0.0037, 1.3),
    "inpainting": (problems.inpainting, 0.0105, 0.5),
    "mri": (problems.mri, 0.0055, 0.9),
    "tomography": (problems.tomography, 0.002, 1.1),
}


def random_size(rng: np.random.Generator) -> tuple[int, int]:
    """Every way in which an image can end within a cell occurs, and half of the sides are whole cells."""
    rows, columns = rng.integers(57, 71, 2).clip(max=64).tolist()
    return rows, columns


def denoising(crops: Crops, rng: np.random.Generator) -> Lesson:
    clean, sigma = crops.draw(rng, BATCH, random_size(rng))[None], between(0.015, 0.14, BATCH)
    noisy = clean + sigma * torch.randn_like(clean)

    def lesson(penalty: Penalty, _: Gammas) -> tuple[float, Tensor]:
        errors = noisy - sigma * gradient(penalty, noisy / (SHARE * sigma)) - clean
        loss = -slope_along(penalty, noisy / (SHARE * sigma), 200 * errors / errors.numel()).sum()
        return 100 * float((errors.square() / sigma).mean()), loss

    return lesson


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
    """FISTA on a batch of problems. Each lesson takes it further, so long runs cost no more than short ones."""

    def __init__(self, kind: str, crops: Crops, rng: np.random.Generator) -> None:
        self.kind, self.problem = kind, KINDS[kind][0](crops.draw(rng, BATCH, random_size(rng)))
        self.x = self.ahead = self.problem.start
        self.slack = between(1 / SLACK, SLACK, BATCH)
        self.steps, self.last = 0, STRIDE * int(rng.geometric(1 - GO_ON))

    def __call__(self, penalty: Penalty, gammas: Gammas) -> tuple[float, Tensor]:
        problem, learned = self.problem, self.slack * gammas(self.kind, self.problem)
        gamma = learned.detach()
        for _ in range(STRIDE):
            descended = problem.unmeasured(self.ahead) + problem.measured
            slopes = gradient(penalty, descended / gamma)
            new = torch.addcmul(descended, gamma, slopes, value=-1)
            self.x, self.ahead = new, torch.lerp(new, self.x, -self.steps / (self.steps + 3))
            self.steps += 1
        errors = self.x - problem.clean
        squares = errors.square().sum((0, 2, 3)).view(-1, 1, 1)
        squares = squares + squares.median() + 1e-5 * errors[0, 0].numel()
        adjoint = self._adjoint(penalty, descended / gamma, slopes, 2 * errors / (BATCH * squares))
        loss = -(learned * slope_along(penalty, descended / learned, adjoint)).sum()
        return float((squares / errors[0, 0].numel()).log().mean()), loss

    def _adjoint(self, penalty: Penalty, parts: Tensor, slopes: Tensor, in_x: Tensor) -> Tensor:
        """The loss's slopes in a force that acts at every step, if the solver is at rest.

        They solve a = in_x + (1 - AᵀA)(1 - Hessian) a. Where it is not at rest they can grow without end, so they are
        clipped.
        """
        adjoint = ahead = in_x
        for _ in range(ADJOINT_STEPS):
            new = in_x + self.problem.unmeasured(ahead - hessian_product(penalty, parts, slopes, ahead))
            adjoint, ahead = new, torch.lerp(new, adjoint, -MOMENTUM)
        limit = CLIP * in_x.square().mean((0, 2, 3)).sqrt().view(-1, 1, 1)
        return adjoint / (adjoint.abs().amax((0, 2, 3)).view(-1, 1, 1) / limit).clamp_min(1)
