"""The dual-tree transform of pytorch_wavelets behind the methods of a qdwt layer, so that one function serves both."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import pytorch_wavelets
import torch
from torch import Tensor

FILTERS = {"biort": "near_sym_b", "qshift": "qshift_b"}  # the longer ones, which are nearer to shift invariance


@dataclass
class Parts:
    low: Tensor
    bands: list[Tensor]

    replace = replace

    def map(self, function: Callable[[Tensor, Tensor], Tensor], other: "Parts") -> "Parts":
        return Parts(self.low, list(map(function, self.bands, other.bands)))


class DualTree:
    def __init__(self, levels: int) -> None:
        self.analyse = pytorch_wavelets.DTCWTForward(J=levels, **FILTERS)
        self.synthesise = pytorch_wavelets.DTCWTInverse(**FILTERS)
        self.frequencies = self._measured_frequencies(16 << levels)

    def __call__(self, x: Tensor) -> Parts:
        low, bands = self.analyse(x)
        return Parts(low, [torch.complex(*band.unbind(-1)) for band in bands])

    def inverse(self, parts: Parts) -> Tensor:
        return self.synthesise((parts.low, [torch.view_as_real(band) for band in parts.bands]))

    def _measured_frequencies(self, side: int) -> list[Tensor]:
        """As `QDWT.frequencies`. A coefficient's gradient is its wavelet."""
        x, axis = torch.zeros(6, 1, side, side, requires_grad=True), 2 * torch.pi * torch.fft.fftfreq(side)
        found = []
        for band in self(x).bands:
            middle = band[..., band.shape[-2] // 2, band.shape[-1] // 2].squeeze(1).trace()
            parts = [torch.autograd.grad(part, x, retain_graph=True)[0] for part in (middle.real, -middle.imag)]
            power = torch.fft.fft2(torch.complex(*parts)).squeeze(1).abs().square()
            found.append(torch.stack([power.sum(2) @ axis, power.sum(1) @ axis], 1) / power.sum((1, 2))[:, None])
        return found
