"""The engine for FFT wavelets off the CPU: torch's FFTs, with one operator between them at each level.

No FFT here is scaled. On a GPU that would be one more pass over memory, so the finest level's operator divides by the
number of pixels instead. Images may have any leading dimensions, which spares the host the reshaping.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from qdwt._torch.private import materialised
from qdwt._triton.guard import describe, has_failed
from qdwt.transform.fourier.geometry import Padding
from qdwt.transform.fourier.gpu.borders import pad, unpad
from qdwt.transform.fourier.gpu.operators import fold, unfold
from qdwt.transform.fourier.plain import prepare
from qdwt.transform.fourier.plain.pyramid import band_width

__all__ = ["analyse", "describe", "has_failed", "pad", "prepare", "synthesise", "unpad"]


def analyse(x: Tensor, filters: Sequence[Tensor], padding: Padding, paired: Sequence[bool]) -> list[Tensor]:
    x = pad(materialised(x).contiguous(), padding)
    (*_, height, width), spectrum, parts = x.shape, _to_frequency(x), []
    for depth, (level, is_paired) in enumerate(zip(filters, paired, strict=True)):
        spectrum, bands = fold(spectrum, level, is_paired, 1 if depth else height * width)
        parts.append(_to_space(bands, height >> (depth + 1), band_width(width >> depth, level), is_paired))
    return [*parts, _to_space(spectrum, height >> len(filters), width >> len(filters), False)]


def synthesise(parts: Sequence[Tensor], filters: Sequence[Tensor], padding: Padding) -> Tensor:
    parts = [materialised(part) for part in parts]
    spectrum, (*_, height, width) = _to_frequency(parts[-1]), parts[-1].shape
    height, width = height << len(filters), width << len(filters)
    for depth in reversed(range(len(filters))):
        bands, divisor = parts[depth], 1 if depth else height * width
        spectrum = unfold(spectrum, _to_frequency(bands), filters[depth], width >> depth, bands.is_complex(), divisor)
    return unpad(_to_space(spectrum, height, width, False), padding)


def _to_frequency(samples: Tensor) -> Tensor:
    """The whole spectra of complex samples, or the halves of real ones. There may be no bands at all."""
    if not samples.numel():
        return samples[..., : samples.shape[-1] // 2 + 1] + 0j
    return (torch.fft.fft2 if samples.is_complex() else torch.fft.rfft2)(samples.contiguous())


def _to_space(spectra: Tensor, height: int, width: int, is_whole: bool) -> Tensor:
    """The inverse of `_to_frequency`, not divided by the number of samples."""
    if not spectra.numel():
        return spectra.real.new_empty(*spectra.shape[:-1], width)
    return (torch.fft.ifft2 if is_whole else torch.fft.irfft2)(spectra, (height, width), norm="forward").contiguous()
