"""How much white noise reaches each band."""

import torch
from torch import Tensor

from qdwt.banks.geometry import Shape
from qdwt.transform.engines import portable
from qdwt.transform.engines.portable.undecimated import with_gains
from qdwt.transform.filters import Filters
from qdwt.transform.settings import Settings


def noise_gains(size: Shape, settings: Settings, kernels: Tensor | None) -> Tensor | list[Tensor]:
    """`QDWT.noise_gains`. A wavelet's energy is the value at the origin of an impulse filtered by |m|²."""
    decimated = settings._replace(decimate=True)  # which has the same wavelets, only fewer
    filters = Filters(decimated, size, "analysis", None if kernels is None else kernels.detach().cpu())
    impulse = torch.zeros(1, *filters.shape, dtype=torch.float32, device="cpu")
    impulse[0, 0, 0] = 1
    powers = [with_gains(m * m.conj()) for m in filters.prepared("portable", impulse)]
    energies = [bands[0, :, 0, 0] for bands in portable.analyse(impulse, powers, [False] * len(powers))[:-1]]
    gains = [(e[::2] + e[1::2] if paired else e).sqrt() for e, paired in zip(energies, settings.paired(), strict=True)]
    return torch.stack(gains) if all(level.shape == gains[0].shape for level in gains) else gains
