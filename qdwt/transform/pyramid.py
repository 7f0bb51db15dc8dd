"""The decimated transform of a batch (B, H, W) whose size fits the levels.

One `rfft2`; at each level a fold, and inverse FFTs at the size of the bands. The lowpass stays a spectrum throughout.
Every FFT keeps torch's default `norm`: with any other, a large image can be scaled twice (pytorch/pytorch#169670).
"""

from collections.abc import Sequence
from types import ModuleType

import torch
from torch import Tensor

from qdwt.transform import fold
from qdwt.transform.plan import Level, Plan


def analyse(x: Tensor, plan: Plan, dual: bool = False, folds: ModuleType = fold) -> list[Tensor]:
    """The bands (B, 6, h, w) of each level, finest first, and then the lowpass. `dual` takes the synthesis filters."""
    (height, width), parts = x.shape[1:], []
    spectrum = torch.fft.rfft2(x)
    for level in plan:
        spectrum, bands = folds.fold(spectrum, level.synthesis if dual else level.analysis, level)
        height, width = height // 2, width // 2
        parts.append(_to_space(bands, width, level))
    return [*parts, torch.fft.irfft2(spectrum, (height, width))]


def synthesise(parts: Sequence[Tensor], plan: Plan, dual: bool = True, folds: ModuleType = fold) -> Tensor:
    """The adjoint of `analyse` with the same `dual`, and its inverse with the other."""
    *bands, low = parts
    spectrum = torch.fft.rfft2(low)
    for level, band in zip(plan[::-1], bands[::-1], strict=True):
        spectrum = folds.unfold(
            spectrum, _to_frequency(band, level), level.synthesis if dual else level.analysis, level
        )
    return torch.fft.irfft2(spectrum, (low.shape[1] << len(plan), low.shape[2] << len(plan)))


def _to_space(y: Tensor, width: int, level: Level) -> Tensor:
    if len(level.members) == 4:
        return torch.fft.irfft2(y, (y.shape[2], width))
    y = torch.fft.ifft(y, dim=2).unflatten(2, (-1, 2)) * level.twiddle  # odd rows sit two pixels to the right
    return torch.fft.irfft(y.flatten(2, 3), width // 2)


def _to_frequency(bands: Tensor, level: Level) -> Tensor:
    if len(level.members) == 4:
        return torch.fft.rfft2(bands)
    y = torch.fft.rfft(bands).unflatten(2, (-1, 2)) * level.twiddle.conj()
    return torch.fft.fft(y.flatten(2, 3), dim=2)
