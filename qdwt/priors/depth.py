"""A tight frame along the depth of a volume or the time of a video: a short-time Fourier transform.

A slanted plane, or a moving edge, turns the phase of a complex subband at a steady rate from one slice to the next. So
it falls into few frequencies, and opposite slopes fall into different ones, which a cosine transform would mix.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from qdwt._torch.cache import cached
from qdwt._torch.dtypes import COMPLEX
from qdwt._torch.precision import exact_matmul
from qdwt._torch.private import constant, static

WINDOW = 8  # slices; neighbouring windows overlap by half
OVERSAMPLING = 1.5  # frequencies for each slice of a window


class DepthFrame(NamedTuple):
    """The frame for one depth."""

    slices: Tensor  # (windows × width): the slices under each window in turn
    matrices: Tensor  # (windows, frequencies, width)
    noise_gains: Tensor  # (windows,)

    def to_spectra(self, x: Tensor) -> Tensor:
        """From (parts, depth, ...) to complex (parts, windows, frequencies, ...)."""
        windows, _, width = self.matrices.shape
        pieces = x.flatten(2).index_select(1, self.slices).unflatten(1, (windows, width))
        return exact_matmul(self.matrices, pieces.to(self.matrices.dtype)).unflatten(3, x.shape[2:])

    def from_spectra(self, spectra: Tensor, like: Tensor) -> Tensor:
        """The adjoint and inverse of `to_spectra(like)`."""
        pieces = exact_matmul(self.matrices.mH, spectra.flatten(3)).flatten(1, 2)
        x = pieces.new_zeros(*like.shape[:2], pieces.shape[2]).index_add(1, self.slices, pieces).view(like.shape)
        return x if like.is_complex() else x.real


@constant
def depth_frame(depth: int, dtype: torch.dtype, device: torch.device) -> tuple[Tensor, ...]:
    """The fields of a `DepthFrame`, for real images of `dtype`."""

    def build() -> tuple[Tensor, ...]:
        width = min(WINDOW, depth)
        starts = [*range(0, depth - width, WINDOW // 2), depth - width]
        place = torch.arange(width, device="cpu")
        slices = torch.tensor(starts, device="cpu")[:, None] + place
        bells = torch.sin((place.double() + 0.5) * (math.pi / width)).expand(slices.shape)
        windows = bells / torch.bincount(slices.flatten(), bells.flatten() ** 2)[slices].sqrt()  # flat at both ends
        frequencies = int(OVERSAMPLING * width)
        matrices = torch.fft.fft(torch.diag_embed(windows), frequencies, dim=1, norm="ortho").contiguous()
        gains = windows.norm(dim=1) / math.sqrt(frequencies)
        return tuple(static(x.to(device)) for x in (slices.flatten(), matrices.to(COMPLEX[dtype]), gains.to(dtype)))

    return cached(("depth", depth, dtype), device, build)
