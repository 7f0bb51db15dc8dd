"""Three problems on which a published learned prior was measured: WCRR, by Goujon, Neumayer and Unser.

The seeds and the order of the random draws are part of each problem, since WCRR's figures hold only for those.
"""

import functools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt.priors import LearnedPrior, WaveletPrior
from qdwt.priors.base import Prior
from scripts.benchmark_inverse.photos import load_grey
from scripts.benchmark_inverse.search import Results
from scripts.common.quality import psnr
from scripts.common.tables import print_table

STEPS, MANY_STEPS = 60, 500
STARTS = {"deblurring": 0.007, "inpainting": 0.0098, "MRI": 0.0018}  # of the search for gamma


class Problem(NamedTuple):
    start: Tensor
    descend: Callable[[Tensor], Tensor]  # a gradient step on the data term
    score: Callable[[Tensor], float]

    def solve(self, prior: Prior, gamma: float, steps: int = STEPS) -> float:
        return self.score(fista(self.start, lambda x: prior.prox(self.descend(x), gamma=gamma), steps))


def fista(start: Tensor, step: Callable[[Tensor], Tensor], count: int) -> Tensor:
    x = ahead = start
    for k in range(count):
        x, previous = step(ahead), x
        ahead = x + k / (k + 3) * (x - previous)
    return x


def photo_problems(clean: Tensor, kernel: Tensor) -> dict[str, Problem]:
    """A periodic blur with noise of 0.03, and 30% of the pixels with noise of 0.02. The score leaves out a border."""
    torch.manual_seed(0)
    rest, centre = clean.shape[-1] - len(kernel), len(kernel) // 2
    response = torch.fft.rfft2(F.pad(kernel, (0, rest, 0, rest)).roll((-centre, -centre), (0, 1)))

    def blur(x: Tensor, response: Tensor = response) -> Tensor:
        return torch.fft.irfft2(response * torch.fft.rfft2(x))

    def score(x: Tensor) -> float:
        return psnr(x.clamp(0, 1)[..., 8:-8, 8:-8], clean[..., 8:-8, 8:-8], batched=True)

    blurred = blur(clean) + 0.03 * torch.randn_like(clean)
    known = torch.rand_like(clean) < 0.3
    samples = known * (clean + 0.02 * torch.randn_like(clean))
    means = F.avg_pool2d(samples, 5, 1, 2) / F.avg_pool2d(known.float(), 5, 1, 2).clamp_min(1e-3)
    return {
        "deblurring": Problem(blurred, lambda x: x + blur(blurred - blur(x), response.conj()), score),
        "inpainting": Problem(means, lambda x: torch.where(known, samples, x), score),
    }


def scan_problem(kspace: Tensor) -> Problem:
    """Random samples of a centred `kspace` (coils, H, W), denser towards its centre, which also gives the coil maps."""
    fft, ifft = functools.partial(torch.fft.fft2, norm="ortho"), functools.partial(torch.fft.ifft2, norm="ortho")
    coils = torch.fft.fftshift(ifft(torch.fft.ifftshift(kspace, (1, 2))), (1, 2))
    rows, columns = 256 * torch.fft.fftfreq(coils.shape[1])[:, None], 256 * torch.fft.fftfreq(coils.shape[2])
    centre = (rows.abs() <= 12) & (columns.abs() <= 12)
    smooth = ifft(fft(coils) * centre * (rows * math.pi / 26).cos() * (columns * math.pi / 26).cos())
    strength = smooth.norm(dim=0)
    maps, inside = smooth / strength, strength > 0.1 * strength.max()
    truth = (maps.conj() * coils).sum(0).abs()
    torch.manual_seed(0)
    kept = centre | (torch.rand(centre.shape) < 0.54 / (1 + (rows**2 + columns**2) / (0.03 * 256**2)))
    samples, truth = fft(coils) / truth.max(), truth / truth.max()

    def descend(x: Tensor) -> Tensor:
        return x + (maps.conj() * ifft(kept * (samples - fft(maps * x)))).sum(0)

    return Problem(descend(torch.zeros_like(coils[0])), descend, lambda x: psnr(x.abs()[inside], truth[inside]))


def load(photo_files: Sequence[Path], kernel_file: Path, scan_file: Path) -> dict[str, Problem]:
    photos = torch.stack([load_grey(file)[None, 48:208, 48:208] for file in photo_files])
    kernel, kspace = torch.tensor(np.load(kernel_file)["k1"]).float(), torch.tensor(np.load(scan_file)["kspace"])
    return photo_problems(photos, kernel) | {"MRI": scan_problem(kspace.to(torch.complex64))}


def report(photo_files: Sequence[Path], kernel_file: Path, scan_file: Path, results: Results) -> None:
    problems, learned = load(photo_files, kernel_file, scan_file), LearnedPrior()
    found = {
        name: [
            results.best(f"published/{task}/{name}", functools.partial(problem.solve, prior), STARTS[task], 1.4)
            for task, problem in problems.items()
        ]
        for name, prior in {"WaveletPrior": WaveletPrior(), "LearnedPrior": learned}.items()
    }
    later = [
        results.get(f"published/{task}/later", problem.solve, learned, best.weight, MANY_STEPS)
        for (task, problem), best in zip(problems.items(), found["LearnedPrior"], strict=True)
    ]
    print_table("PSNR, dB (gamma)", problems, {**found, f"after {MANY_STEPS} steps": [f"{x:.2f}" for x in later]})
