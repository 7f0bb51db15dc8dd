"""How much white noise reaches each band."""

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt.banks.geometry import Shape
from qdwt.transform.compact.call import Taps
from qdwt.transform.fourier import plain as portable
from qdwt.transform.fourier.call import Filters
from qdwt.transform.fourier.plain.undecimated import with_gains
from qdwt.transform.settings import Settings


def noise_gains(size: Shape, settings: Settings, weights: Tensor | None) -> Tensor | list[Tensor]:
    """`QDWT.noise_gains`."""
    decimated = settings._replace(decimate=True)  # which has the same wavelets, only fewer
    weights = None if weights is None else weights.detach().cpu()
    if settings.is_compact():
        energies = _from_taps(Taps(decimated, size, "analysis", weights))
    else:
        energies = _from_spectra(Filters(decimated, size, "analysis", weights))
    gains = [(e[::2] + e[1::2] if paired else e).sqrt() for e, paired in zip(energies, settings.paired(), strict=True)]
    return torch.stack(gains) if all(level.shape == gains[0].shape for level in gains) else gains


def _from_taps(taps: Taps) -> list[Tensor]:
    """The energy of each level's real wavelets, from the covariance of the noise that the level before hands on."""
    covariance, energies = torch.ones(1, 1, 1, 1, dtype=torch.float64, device="cpu"), []
    for level, grid in zip(taps.for_engine("plain", covariance), taps.grids(), strict=True):
        n = grid.taps
        filtered = F.conv_transpose2d(covariance, level[None].flip(2, 3))
        filtered = F.conv_transpose2d(filtered, level[:, None], groups=level.shape[0])
        centre = covariance.shape[2] // 2 + n - 1
        lags = filtered[:, :, centre % 2 :: 2, centre % 2 :: 2]
        covariance, centre = lags[:, :1], centre // 2
        # A wavelet that is longer than a periodic image meets itself, at each multiple of the period.
        rows, columns = (axis.outputs if grid.edges == "wrap" else centre + 1 for axis in (grid.rows, grid.columns))
        energy = lags[0, 1:, centre % rows :: rows, centre % columns :: columns].sum((1, 2))
        energies.append(energy.clamp_min(0).float())
    return energies


def _from_spectra(filters: Filters) -> list[Tensor]:
    """The same energy is the value at the origin of an impulse filtered by |m|²."""
    impulse = torch.zeros(1, *filters.shape, dtype=torch.float32, device="cpu")
    impulse[0, 0, 0] = 1
    powers = [with_gains(m * m.conj()) for m in filters.for_engine("portable", impulse)]
    return [bands[0, :, 0, 0] for bands in portable.analyse(impulse, powers, [False] * len(powers))[:-1]]
