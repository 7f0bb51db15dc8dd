"""How much the subbands of a separable wavelet can amplify an image, where it is not orthogonal."""

import functools

import torch

from qdwt.banks.separable import Separable
from qdwt.transform import QDWT
from qdwt.transform.settings import Wavelet, as_source

_ITERATIONS, _SLACK = 50, 1.05  # power iteration approaches the bound from below


def frame_bound(wavelets: tuple[Wavelet, ...]) -> float | None:
    """The most energy that the subbands take from a unit image. None if they are tight, or none is separable."""
    return _measured(wavelets) if any(isinstance(as_source(wavelet), Separable) for wavelet in wavelets) else None


@functools.lru_cache(64)
def _measured(wavelets: tuple[Wavelet, ...]) -> float | None:
    layer, side = QDWT(len(wavelets), wavelets), max(64, 4 << len(wavelets))
    x = torch.randn(side, side, generator=torch.Generator().manual_seed(0), dtype=torch.float64, device="cpu")
    if torch.allclose(layer.adjoint(layer(x)), x, atol=1e-7, rtol=0):
        return None
    for _ in range(_ITERATIONS):
        coeffs = layer(x / x.norm())
        x = layer.adjoint(coeffs.replace(low=0 * coeffs.low))
    return _SLACK * float(x.norm())
