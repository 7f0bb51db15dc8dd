"""Scattering features (Bruna and Mallat), from a complex frame."""

import itertools
from collections.abc import Sequence

import torch
from torch import Tensor

from qdwt._torch.dtypes import widened
from qdwt._torch.fx import fx_leaf
from qdwt.nn.block import Block, laid_out_like
from qdwt.nn.modulus import modulus
from qdwt.transform import QDWT
from qdwt.transform.settings import Mode, Wavelet

Path = tuple[tuple[int, int], ...]  # the (level, direction) of each band on the way


class Scattering(Block):
    """Features that are stable to shifts and small warps: (B, C, H, W) to (B, CK, ⌈H/2^levels⌉, ⌈W/2^levels⌉).

    Order 0 is the local mean of the image, order 1 that of each band's magnitude, and order 2 that of the magnitude of
    each coarser band of those magnitudes. Channel cK + k is path `paths[k]` of channel c. With three levels of six
    directions K is 1 + 18 + 108. Order 0 has the brightness of the image, and the others are never negative.

    Args:
        levels: how many levels are used. The means are over about 2^levels pixels each way.
        wavelet: "complex", "compact-complex", a `qdwt.banks.ComplexFrame`, or a list with one for each level.
        order: the highest order, from 0 to 2.
        mode: "periodic" wraps the image round. "symmetric" mirrors it, and "zero" continues it with zeros.

    Attributes:
        paths: for each of the K features, the (level, direction) of the bands that it went through. They are sorted by
            their order, which is their length, and then as tuples.

    >>> scattering = Scattering(levels=3)
    >>> scattering(torch.rand(2, 1, 32, 45)).shape
    torch.Size([2, 127, 4, 6])
    >>> scattering.paths[0], scattering.paths[1], scattering.paths[20]
    ((), ((0, 0),), ((0, 0), (1, 1)))
    """

    def __init__(
        self,
        levels: int = 3,
        wavelet: Wavelet | Sequence[Wavelet] = "complex",
        *,
        order: int = 2,
        mode: Mode = "periodic",
    ) -> None:
        super().__init__()
        if isinstance(order, bool) or order not in (0, 1, 2):
            raise ValueError(f"order must be 0, 1 or 2, got {order!r}")
        self.transform, self.order = QDWT(levels, wavelet, mode=mode), int(order)
        if not all(self.transform.is_complex):
            raise ValueError(
                f"Scattering needs complex bands, got {wavelet!r}; use 'complex', 'compact-complex' or a ComplexFrame"
            )
        levels, wavelets = self.transform.levels, self.transform._settings.wavelets
        # Entry l holds the levels that are coarser than l, and so takes the magnitudes of level l to the output's size.
        # An FFT wavelet's margin goes with them, so there they need none of their own.
        inner_mode = mode if self.transform.is_compact else "periodic"
        self._coarser = [QDWT(levels - start, wavelets[start:], mode=inner_mode) for start in range(1, levels)]
        self.paths = _paths(self.transform.directions, self.order)

    @fx_leaf
    def forward(self, x: Tensor) -> Tensor:
        """The features of each channel of `x`."""
        self._check_maps(x)
        if x.is_complex():
            raise TypeError(f"Scattering takes real images, got {x.dtype}; give the two parts as channels")
        with self._for_any_size(x):
            features = self._scatter(widened(x))
            if not self.transform.is_compact:
                features = self.transform.crop_margin(features, -1, x.shape[-2:])
            return laid_out_like((features / 2**self.transform.levels).to(x.dtype).flatten(-4, -3), x)

    def extra_repr(self) -> str:
        return f"{super().extra_repr()}, order={self.order}"

    def _scatter(self, x: Tensor) -> Tensor:
        """All paths (..., K, h, w), at the gain of the transform's lowpass."""
        if self.order == 0:
            return _lowpass(self.transform, x).unsqueeze(-3)
        low, bands = _real_bands(self.transform, x)
        first, second = [], []
        for level, band in enumerate(bands):
            envelope = modulus(band)
            if self.order == 1 or level == len(self._coarser):
                first.append(self._average(envelope, level))
                continue
            mean, inner_bands = _real_bands(self._coarser[level], envelope)
            means = [self._average(modulus(inner), level + 1 + step) for step, inner in enumerate(inner_bands)]
            first.append(mean)
            second.append(torch.cat(means, -3).flatten(-4, -3))
        magnitudes = [mean.relu() for mean in first + second]  # the lowpass rings, a little below zero too
        return torch.cat([low.unsqueeze(-3), *magnitudes], -3)

    def _average(self, envelope: Tensor, level: int) -> Tensor:
        """The magnitudes of a level's bands, at the size of the output."""
        return _lowpass(self._coarser[level], envelope) if level < len(self._coarser) else envelope


def _real_bands(layer: QDWT, x: Tensor) -> tuple[Tensor, list[Tensor]]:
    low, bands = layer.real_bands(x)
    return _inside(layer, low, -1, x), [_inside(layer, band, level, x) for level, band in enumerate(bands)]


def _lowpass(layer: QDWT, x: Tensor) -> Tensor:
    return _inside(layer, layer.lowpass(x), -1, x)


def _inside(layer: QDWT, part: Tensor, level: int, x: Tensor) -> Tensor:
    """A compact wavelet's margin differs from path to path, so it goes at each step."""
    return layer.crop_margin(part, level, x.shape[-2:]) if layer.is_compact else part


def _paths(directions: Sequence[int], order: int) -> tuple[Path, ...]:
    bands = [(level, direction) for level, count in enumerate(directions) for direction in range(count)]
    first = [(band,) for band in bands]
    second = [(fine, coarse) for fine, coarse in itertools.combinations(bands, 2) if fine[0] < coarse[0]]
    return tuple(path for path in [(), *first, *second] if len(path) <= order)
