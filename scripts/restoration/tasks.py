"""Three ways to damage grey images (B, H, W) in [0, 1], each undone by shrinkage alone. The results are in dB."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from scripts.restoration.transforms import Transform, impulse_energies, noise_variances, swing

Shrink = Callable[[Tensor, float], Tensor]

SIGMA, NOISE_THRESHOLDS = 0.1, (0.12, 0.14, 0.17, 0.2)
MRI_DENSITY, MRI_RADIUS, MRI_THRESHOLDS = 1.6, 0.06, np.logspace(-0.8, -2, 40)
KEPT_PIXELS, HOLE_THRESHOLDS = 0.3, np.logspace(-0.3, -2, 40)
GREY = 0.5


def shrink(transform: Transform, variances: list[Tensor], x: Tensor, threshold: float) -> Tensor:
    """Multiply each band coefficient c by max(0, 1 - threshold² variance / |c|²)."""
    low, bands = transform.forward(x)
    floors = [threshold**2 * variance for variance in variances]
    gains = [1 - floor / (c * c.conj()).real.maximum(floor) for c, floor in zip(bands, floors, strict=True)]
    return transform.inverse(low, [gain * c for gain, c in zip(gains, bands, strict=True)])


def noise(clean: Tensor, shrink: Shrink, generator: torch.Generator) -> float:
    """White noise, and one shrink at the best threshold."""
    noisy = clean + SIGMA * torch.randn(clean.shape, generator=generator)
    return max(psnr(shrink(noisy, threshold), clean) for threshold in NOISE_THRESHOLDS)


def mri(clean: Tensor, shrink: Shrink, generator: torch.Generator) -> float:
    """Only some frequencies are known, mostly low ones, each with its opposite."""
    rows, columns = (torch.fft.fftfreq(n) for n in clean.shape[-2:])
    probability = MRI_DENSITY / (1 + (rows[:, None] ** 2 + columns**2) / MRI_RADIUS**2)
    known = torch.rand(clean.shape, generator=generator) < probability
    known = known | known.flip(-2, -1).roll((1, 1), (-2, -1))

    def restore_known(x: Tensor) -> Tensor:
        return x + torch.fft.ifft2(known * torch.fft.fft2(clean - x)).real

    return psnr(_alternate(shrink, restore_known, MRI_THRESHOLDS, clean), clean)


def holes(clean: Tensor, shrink: Shrink, generator: torch.Generator) -> float:
    """Only some pixels are known."""
    known = torch.rand(clean.shape, generator=generator) < KEPT_PIXELS
    return psnr(_alternate(shrink, lambda x: torch.where(known, clean, x), HOLE_THRESHOLDS, clean), clean)


TASKS = (noise, mri, holes)


def judge(transform: Transform, clean: Tensor) -> tuple[np.ndarray, float]:
    """The PSNR of each task on square images, and the swing. Every transform meets the same damage."""
    energies = impulse_energies(transform, clean.shape[-1])
    shrinker = partial(shrink, transform, noise_variances(energies))
    return np.array([task(clean, shrinker, torch.Generator().manual_seed(0)) for task in TASKS]), swing(energies)


def psnr(x: Tensor, clean: Tensor) -> float:
    return float(-10 * (x - clean).square().mean((-2, -1)).log10().mean())


def _alternate(
    shrink: Shrink, restore_known: Callable[[Tensor], Tensor], thresholds: np.ndarray, like: Tensor
) -> Tensor:
    x = restore_known(torch.full_like(like, GREY))
    for threshold in thresholds.tolist():
        x = restore_known(shrink(x, threshold))
    return x
