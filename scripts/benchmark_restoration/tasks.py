"""Three ways to damage grey images (B, H, W) in [0, 1], each undone by shrinkage alone. The results are in dB."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from scripts.benchmark_restoration.transforms import Transform, impulse_energies, noise_variances, shift_variation
from scripts.common.quality import psnr

Shrink = Callable[[Tensor, float], Tensor]
Projection = Callable[[Tensor], Tensor]  # puts back what is known of the images

SIGMA, NOISE_THRESHOLDS = 0.1, (0.12, 0.14, 0.17, 0.2)
MRI_DENSITY, MRI_RADIUS, MRI_THRESHOLDS = 1.6, 0.06, np.logspace(-0.8, -2, 40)
KEPT_PIXELS, INPAINTING_THRESHOLDS = 0.3, np.logspace(-0.3, -2, 40)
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
    return max(psnr(shrink(noisy, threshold), clean, batched=True) for threshold in NOISE_THRESHOLDS)


def mri(clean: Tensor, shrink: Shrink, generator: torch.Generator) -> float:
    """Compressed sensing, from `known_frequencies`."""
    return psnr(alternate(shrink, known_frequencies(clean, generator), MRI_THRESHOLDS, clean), clean, batched=True)


def inpainting(clean: Tensor, shrink: Shrink, generator: torch.Generator) -> float:
    """From `known_pixels`."""
    return psnr(alternate(shrink, known_pixels(clean, generator), INPAINTING_THRESHOLDS, clean), clean, batched=True)


def known_frequencies(clean: Tensor, generator: torch.Generator) -> Projection:
    """Only some frequencies are known, mostly low ones, each with its opposite."""
    rows, columns = (torch.fft.fftfreq(n) for n in clean.shape[-2:])
    probability = MRI_DENSITY / (1 + (rows[:, None] ** 2 + columns**2) / MRI_RADIUS**2)
    known = torch.rand(clean.shape, generator=generator) < probability
    known = known | known.flip(-2, -1).roll((1, 1), (-2, -1))
    return lambda x: x + torch.fft.ifft2(known * torch.fft.fft2(clean - x)).real


def known_pixels(clean: Tensor, generator: torch.Generator) -> Projection:
    """Only some pixels are known."""
    known = torch.rand(clean.shape, generator=generator) < KEPT_PIXELS
    return lambda x: torch.where(known, clean, x)


TASKS = (noise, mri, inpainting)


def judge(transform: Transform, clean: Tensor) -> tuple[np.ndarray, float]:
    """The PSNR of each task on square images, and the shift variation. Every transform meets the same damage."""
    energies = impulse_energies(transform, clean.shape[-1])
    shrinker = partial(shrink, transform, noise_variances(energies))
    return np.array([task(clean, shrinker, torch.Generator().manual_seed(0)) for task in TASKS]), shift_variation(
        energies
    )


def alternate(shrink: Shrink, restore_known: Projection, thresholds: np.ndarray, like: Tensor) -> Tensor:
    """From a grey start, shrink by each threshold in turn, and put back what is known."""
    x = restore_known(torch.full_like(like, GREY))
    for threshold in thresholds.tolist():
        x = restore_known(shrink(x, threshold))
    return x
