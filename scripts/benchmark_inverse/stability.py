"""Whether `LearnedPrior` is safe in a long loop: its largest curvature, and a phantom that a denoiser would ruin."""

from collections.abc import Sequence

import skimage
import torch
from torch import Tensor

from qdwt.priors import LearnedPrior
from scripts.benchmark_inverse.peers import import_deepinv
from scripts.benchmark_inverse.published import fista
from scripts.common.quality import psnr
from scripts.common.tables import print_table
from scripts.train_prior.adversary import Adversary

STEPS = 50, 300, 1000
POWER_STEPS = 40


def largest_curvature(side: int, parts: int, count: int, steps: int, *, ascend: bool = True) -> float:
    """On `count` noisy crops of a photo, or on what gradient ascent makes of them. A complex image has two parts."""
    photo, penalty = torch.tensor(skimage.data.camera() / 255).float(), LearnedPrior().penalty
    corners = torch.randint(len(photo) - side, (parts * count, 2)).tolist()
    crops = torch.stack([photo[row : row + side, column : column + side] for row, column in corners])
    adversary = Adversary(crops.unflatten(0, (parts, count)))
    adversary.stride *= ascend
    return max(float(adversary.climb(penalty).max()) for _ in range(steps))


def curvature_on_paths(side: int, parts: int, steps: int) -> float:
    """At every point where FISTA takes a step, as it fills in 70% of a photo's pixels from zeros, with three gammas."""
    prior, gamma, points = LearnedPrior(), torch.tensor([0.005, 0.01, 0.04]).view(-1, 1, 1), []
    clean = torch.tensor(skimage.data.camera()[100 : 100 + side, 220 : 220 + side] / 255).float()
    if parts == 2:
        clean = torch.polar(clean, torch.linspace(0, 3, side))
    known, noisy = torch.rand(side, side) < 0.3, clean + 0.02 * torch.randn_like(clean)

    def step(x: Tensor) -> Tensor:
        descended = torch.where(known, noisy, x)
        points.append(descended / gamma)
        return prior.prox(descended, gamma=gamma)

    fista((known * noisy).expand(3, -1, -1), step, steps)
    images = torch.view_as_real(torch.cat(points)).movedim(-1, 0) if parts == 2 else torch.cat(points)[None]
    adversary = Adversary(images)
    adversary.images, adversary.stride = images, torch.zeros(())
    return max(float(adversary.climb(prior.penalty).max()) for _ in range(POWER_STEPS))


def phantom_scores(side: int, gamma: float, steps: Sequence[int]) -> list[float]:
    """The PSNR after so many steps of deepinv's FISTA, on 20 views of the Shepp-Logan phantom."""
    deepinv, iterates = import_deepinv(), list[Tensor]()
    clean = torch.tensor(skimage.transform.resize(skimage.data.shepp_logan_phantom(), (side, side))).float()[None, None]
    physics = deepinv.physics.Tomography(20, side, normalize=True)

    class Recorded(LearnedPrior):
        def prox(self, x: Tensor, g_param: None = None, *, gamma: float) -> Tensor:  # type: ignore[override]
            iterates.append(super().prox(x, gamma=gamma))
            return iterates[-1]

    deepinv.optim.FISTA(deepinv.optim.L2(), Recorded(), lambda_reg=gamma, max_iter=max(steps))(physics(clean), physics)
    return [psnr(iterates[step - 1], clean) for step in steps]


def report() -> None:
    torch.manual_seed(0)
    found = {
        "on a solver's paths": [curvature_on_paths(64, parts, 60) for parts in (1, 2)],
        "on noisy photos": [largest_curvature(48, parts, 32, POWER_STEPS, ascend=False) for parts in (1, 2)],
        "24×24, after 800 steps of ascent": [largest_curvature(24, parts, 32, 800) for parts in (1, 2)],
        "48×48, after 2,000": [largest_curvature(48, parts, 24, 2000) for parts in (1, 2)],
    }
    print_table("largest curvature", ["real", "complex"], found)
    rows = {f"gamma {gamma}": [f"{x:.2f}" for x in phantom_scores(96, gamma, STEPS)] for gamma in (0.0003, 0.001)}
    print_table("the phantom's PSNR after so many steps, dB", map(str, STEPS), rows)
