"""Random inverse problems. Images are (parts, B, H, W), and every operator has a norm of at most 1."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F


class Problem(NamedTuple):
    clean: Tensor
    start: Tensor
    measured: Tensor  # Aᵀy
    unmeasured: Callable[[Tensor], Tensor]  # 1 - AᵀA. So a gradient step on the data term is the sum of the two
    sigma: Tensor  # (B, 1, 1)
    severity: Tensor  # (B, 1, 1): a logarithm, near 0 for a typical problem


def between(low: float, high: float, count: int) -> Tensor:
    """(count, 1, 1), with uniform logarithms."""
    return low * (high / low) ** torch.rand(count, 1, 1)


def deblurring(clean: Tensor) -> Problem:
    """Camera shakes, from none to about 20 pixels, and a little defocus."""
    count, (rows, columns) = len(clean), _frequencies(clean)
    path = (0.1 * torch.randn(count, 24, 2).cumsum(1) / 2 + 0.08 * torch.randn(count, 1, 2)).cumsum(1)
    path = (path + 0.5 * torch.randn(count, 24, 2).cumsum(1)) * between(0.3, 2.4, count)
    down, across = (path - path.mean(1, keepdim=True))[..., None, None].unbind(2)
    shake = torch.exp(-2j * math.pi * down * rows)[..., 0].mT @ torch.exp(-2j * math.pi * across * columns)[:, :, 0]
    power = (shake.abs() / 24).square() * torch.exp(-40 * between(0.2, 1.2, count) ** 2 * (rows**2 + columns**2))
    return _spectral(clean[None], power, between(0.008, 0.05, count), typical=0.04)


def inpainting(clean: Tensor) -> Problem:
    """The gaps start at local means. Training from zeros gave worse results, even for solvers that start so."""
    count = len(clean)
    share, sigma = between(0.18, 0.6, count), between(0.006, 0.04, count)
    mask = (torch.rand_like(clean) < share).float()
    measured = (mask * (clean + sigma * torch.randn_like(clean)))[None]
    filled = F.avg_pool2d(measured, 7, 1, 3) / F.avg_pool2d(mask, 7, 1, 3).clamp_min(1e-3)
    return Problem(clean[None], filled, measured, (1 - mask).mul, sigma, (share / 0.3).log())


def mri(clean: Tensor) -> Problem:
    """Grainy complex images, and points or lines of k-space. Coils let a sample tell a little about its neighbours."""
    count, (rows, columns) = len(clean), _frequencies(clean)
    phase = F.interpolate(torch.randn(count, 1, 3, 3), clean.shape[1:], mode="bicubic")[:, 0] * between(0.05, 1, count)
    parts = _on_black(clean) * torch.stack([phase.cos(), phase.sin()])
    parts = parts + between(0.004, 0.025, count) * torch.randn_like(parts)
    is_lines = torch.rand(count, 1, 1) < 0.25
    squares = rows**2 + columns**2 * ~is_lines
    chance = torch.where(is_lines, torch.rand(count, len(rows), 1), torch.rand_like(clean))
    kept = (chance < between(0.4, 1, count) / (1 + squares / between(0.015, 0.1, count))) | (squares < 0.045**2)
    spread = F.avg_pool2d(F.pad(kept.float()[None], (1, 1, 1, 1), "circular"), 3, 1)[0]
    power = torch.lerp(kept.float(), spread, between(0.01, 0.5, count))
    return _spectral(parts, power, between(0.004, 0.03, count), typical=0.2)


def tomography(clean: Tensor) -> Problem:
    """Each view measures a line through the origin of the spectrum, so low frequencies count most."""
    count, (rows, columns) = len(clean), _frequencies(clean)
    views = int(between(8, 32, 1))
    angles = (torch.arange(views).view(-1, 1, 1, 1) + torch.rand(count, 1, 1)) * math.pi / views
    distances = (rows * angles.cos() + columns * angles.sin()) * len(rows)
    power = torch.exp(-distances.square() / 0.2).mean(0) * (rows**2 + columns**2 < 0.3)
    return _spectral(_on_black(clean)[None], power, between(0.001, 0.01, count), typical=0.02)


def _frequencies(images: Tensor) -> tuple[Tensor, Tensor]:
    return torch.fft.fftfreq(images.shape[-2])[:, None], torch.fft.fftfreq(images.shape[-1])[None]


def _on_black(clean: Tensor) -> Tensor:
    """Half of the crops end at a curved edge, as a body does."""
    field = F.interpolate(torch.randn(len(clean), 1, 3, 3), clean.shape[1:], mode="bicubic")[:, 0]
    return clean * (20 * (field + 0.7 + 9 * (torch.rand(len(clean), 1, 1) < 0.5))).clamp(0, 1)


def _spectral(clean: Tensor, power: Tensor, sigma: Tensor, typical: float) -> Problem:
    """An operator that keeps this share of each frequency's power."""
    measured = _filtered(clean, power) + sigma * _filtered(torch.randn_like(clean), power.sqrt())
    severity, rest = (power.mean((1, 2), keepdim=True) / typical).log(), 1 - power
    return Problem(clean, measured, measured, lambda x: _filtered(x, rest), sigma, severity)


def _filtered(parts: Tensor, response: Tensor) -> Tensor:
    if len(parts) == 1:
        return torch.fft.irfft2(torch.fft.rfft2(parts) * response[..., : parts.shape[-1] // 2 + 1], parts.shape[-2:])
    return torch.view_as_real(torch.fft.ifft2(torch.fft.fft2(torch.complex(*parts)) * response)).movedim(-1, 0)
