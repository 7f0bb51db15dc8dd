"""Deblurring, inpainting and sparse-view CT, each solved by deepinv's FISTA."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt.priors import LearnedPrior, WaveletPrior
from scripts.benchmark_inverse.mri import Scan
from scripts.benchmark_inverse.peers import TotalVariation, import_deepinv
from scripts.benchmark_inverse.photos import load_grey
from scripts.benchmark_inverse.search import Results
from scripts.common.quality import psnr
from scripts.common.tables import print_table


class Problem:
    """Noisy measurements of images (B, 1, H, W) by an operator of norm 1."""

    def __init__(self, clean: Tensor, physics: Any, sigma: float, steps: int) -> None:
        self.clean, self.physics, self.steps = clean, physics, steps
        exact = physics.A(clean)
        self.measured = exact + sigma * torch.randn(exact.shape, generator=torch.Generator().manual_seed(0))

    @torch.no_grad()
    def solve(self, make_prior: Callable[[], Any], weight: float) -> float:
        optim, prior = import_deepinv().optim, make_prior()
        prior.explicit_prior = False  # saves computing the objective at each step
        if isinstance(prior, optim.WaveletPrior):
            weight *= 10  # it shrinks by a tenth of what it is given
        solver = optim.FISTA(optim.L2(), prior, lambda_reg=weight, stepsize=1.0, max_iter=self.steps)
        return psnr(solver(self.measured, self.physics), self.clean, batched=True)


def deblurring(clean: Tensor, kernel: Tensor) -> Problem:
    return Problem(clean, import_deepinv().physics.BlurFFT(clean.shape[1:], kernel[None, None]), sigma=0.03, steps=60)


def inpainting(clean: Tensor) -> Problem:
    mask = (torch.rand(clean.shape[1:], generator=torch.Generator().manual_seed(1)) < 0.3).float()
    return Problem(clean, import_deepinv().physics.Inpainting(clean.shape[1:], mask), sigma=0.02, steps=100)


def tomography(clean: Tensor) -> Problem:
    """30 views, with noise of 1% of the mean measurement."""
    torch.manual_seed(0)  # of the power iteration that finds the norm
    physics = import_deepinv().physics.Tomography(30, clean.shape[-1], normalize=True)
    return Problem(clean, physics, sigma=0.01 * float(physics.A(clean).abs().mean()), steps=80)


def report(photo_files: Sequence[Path], kernel_file: Path, scan_file: Path, results: Results) -> None:
    optim = import_deepinv().optim
    photos = torch.stack([load_grey(file)[None, :256, :256] for file in photo_files])
    kernel = torch.tensor(np.load(kernel_file)["k1"]).float()
    slices = F.interpolate(torch.tensor(Scan(scan_file).truth)[None, None], 128, mode="bilinear", antialias=True)
    problems = {"deblurring": deblurring(photos, kernel), "inpainting": inpainting(photos), "CT": tomography(slices)}
    priors = {  # each with the weights at which its searches start
        "deepinv's WaveletPrior": (optim.WaveletPrior, (0.005, 0.03, 1e-4)),
        "total variation": (TotalVariation, (0.003, 0.007, 1.5e-4)),
        "WaveletPrior": (WaveletPrior, (0.006, 0.01, 3e-4)),
        "LearnedPrior": (LearnedPrior, (0.007, 0.01, 4e-4)),
    }
    rows = {
        name: [
            results.best(f"{task}/{name}", functools.partial(problem.solve, make), start)
            for (task, problem), start in zip(problems.items(), starts, strict=True)
        ]
        for name, (make, starts) in priors.items()
    }
    print_table("PSNR, dB (weight)", list(problems), rows)
