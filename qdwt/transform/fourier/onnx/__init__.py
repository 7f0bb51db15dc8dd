"""The engine for ONNX. A level is a filter from the planes of an image to those of its lowpass and of its bands.

The planes are as far apart as the lattice's period, after which a level repeats itself: 2 pixels, or 4 for a basis.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from qdwt._torch.dtypes import pair, unpair
from qdwt._torch.private import fixed
from qdwt.transform.fourier import plain
from qdwt.transform.fourier.geometry import Padding, pad, unpad
from qdwt.transform.fourier.onnx.waves import convolve, correlate, to_images, to_responses, to_spectra
from qdwt.transform.fourier.plain import pyramid


def prepare(filters: Tensor, width: int) -> Tensor:
    """The spectra of the lowpass and then the bands that an impulse in each plane gives."""
    period, height = filters.shape[1] // 2, 2 * filters.shape[2]
    corners = torch.eye(period**2, dtype=filters.real.dtype).reshape(-1, period, period)
    impulses = torch.nn.functional.pad(corners, (0, width - period, 0, height - period))
    bands, low = pyramid.descend(impulses, [filters], [False], plain.fold)
    responses = [to_responses(low[:, None], (period // 2, period // 2))]
    return torch.cat([*responses, to_responses(bands, (period // 2, 1))] if len(filters) > 1 else responses, 4)


def analyse(x: Tensor, filters: Sequence[Tensor], padding: Padding, paired: Sequence[bool]) -> list[Tensor]:
    x, parts = pad(x, padding)[:, None], []
    for responses, is_paired in zip(filters, paired, strict=True):
        (period, of_low, of_bands), (height, width) = _unpack(responses), fixed(x.shape[2:])
        spectra, rows = to_spectra(x, (period, period)), period // 2
        bands = x.new_zeros(x.shape[0], 0, height // 2, width // period)
        if 0 not in fixed(of_bands.shape):
            bands = to_images(convolve(of_bands, spectra), (rows, 1), height // 2, width // period)
        parts.append(pair(bands) if is_paired else bands)
        x = to_images(convolve(of_low, spectra), (rows, rows), height // 2, width // 2)
    return [*parts, x.squeeze(1)]


def synthesise(parts: Sequence[Tensor], filters: Sequence[Tensor], padding: Padding) -> Tensor:
    x = parts[-1][:, None]
    for responses, bands in zip(filters[::-1], parts[-2::-1], strict=True):
        period, of_low, of_bands = _unpack(responses)
        spectra = correlate(of_low, to_spectra(x, (period // 2, period // 2)))
        spectra = spectra + correlate(of_bands, to_spectra(unpair(bands), (period // 2, 1)))
        height, width = fixed(x.shape[2:])
        x = to_images(spectra, (period, period), 2 * height, 2 * width)
    return unpad(x.squeeze(1), padding)


def _unpack(responses: Tensor) -> tuple[int, Tensor, Tensor]:
    """The period, and the responses of the lowpass and of the bands."""
    planes = fixed(responses.shape)[5]
    return math.isqrt(planes), responses[..., : planes // 4, :], responses[..., planes // 4 :, :]
