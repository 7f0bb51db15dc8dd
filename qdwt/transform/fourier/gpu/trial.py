"""Trying `fold` and `unfold` on a device, against the plain engine on the CPU."""

import torch
from torch import Tensor

from qdwt._triton import guard
from qdwt.transform.fourier.gpu import launch, plain
from qdwt.transform.fourier.gpu.level import Level
from qdwt.transform.fourier.plain.spectra import gather

#: Batch, height and width. Between them: bands of odd and even width, idle lanes, and several programs and panels.
SIZES = (5, 12, 20), (3, 200, 336)
BANDS = 6


def hold(device: torch.device, dtype: torch.dtype, members: int, paired: bool) -> None:
    """Raise unless `fold` and `unfold` give the right results for this kind of level."""
    generator = torch.Generator("cpu").manual_seed(0)  # the user's random numbers stay as they are
    for size in SIZES:
        level = Level.of(*size, members, BANDS, paired)
        spectrum, filters = sample(level, dtype, generator)
        divisor, on_device = level.height * level.width, filters.to(device)
        parts = plain.fold(level, spectrum, filters, divisor)
        for result, expected in zip(launch.fold(level, spectrum.to(device), on_device, divisor), parts, strict=True):
            guard.compare("fold", result, expected)
        result = launch.unfold(level, parts[0].to(device), parts[1].to(device), on_device, divisor)
        guard.compare("unfold", result, plain.unfold(level, *parts, filters, divisor))


def sample(level: Level, dtype: torch.dtype, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    """The half spectra of random images, and the filters of random real wavelets, on the CPU."""
    shape = level.batch + 1 + level.bands, level.height, level.width
    spectra = torch.fft.rfft2(torch.randn(shape, generator=generator, dtype=dtype.to_real(), device="cpu"))
    return spectra[: level.batch], gather(spectra[level.batch :], level.members, level.filters_shape[3])
