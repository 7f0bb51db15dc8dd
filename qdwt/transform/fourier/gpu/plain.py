"""The two operators in plain torch, by the plain engine. They run wherever the kernels do not."""

import torch
from torch import Tensor

from qdwt.transform.fourier import plain
from qdwt.transform.fourier.gpu.level import Level
from qdwt.transform.fourier.plain.spectra import mirror


def fold(level: Level, spectrum: Tensor, filters: Tensor, divisor: int) -> tuple[Tensor, Tensor]:
    low, bands = plain.fold(spectrum.reshape(level.batch, *level.image_shape[-2:]), filters)
    low, bands = low * (4 / divisor), bands * (level.members / divisor)  # it divides by the gains, where we multiply
    bands = _paired(bands, level.band_width) if level.paired else bands
    return low.contiguous().view(level.low_shape), bands.contiguous().view(level.bands_shape)


def unfold(level: Level, low: Tensor, bands: Tensor, filters: Tensor, divisor: int) -> Tensor:
    low, bands = low.reshape(level.batch, *level.low_shape[-2:]), bands.reshape(level.batch, *level.bands_shape[-3:])
    spectrum = plain.unfold(low, _unpaired(bands) if level.paired else bands, filters, level.width)
    return (spectrum if divisor == 1 else spectrum / divisor).contiguous().view(level.image_shape)


def _paired(halves: Tensor, width: int) -> Tensor:
    """From the half spectra of real bands a and b, the whole spectrum of a + ib."""
    a, ib, missing = halves[:, ::2], 1j * halves[:, 1::2], slice(1, (width + 1) // 2)
    return torch.cat([a + ib, mirror(a[..., missing] - ib[..., missing])], 3)


def _unpaired(wholes: Tensor) -> Tensor:
    """The reverse of `_paired`."""
    columns = wholes.shape[3] // 2 + 1
    here, opposite = wholes[..., :columns], mirror(wholes.roll(-1, 3)[..., -columns:])
    return torch.stack([(here + opposite) * 0.5, (opposite - here) * 0.5j], 2).flatten(1, 2)
