"""The loop over the levels, with torch's FFTs.

One FFT; at each level a fold, and inverse FFTs at the size of the bands. The lowpass stays a spectrum throughout.

On the CPU with several threads, torch can apply an FFT's scale twice to one large image (pytorch/pytorch#169670). So
no engine asks it for a scaled `fft2`, `ifft2` or `rfft2`. Only `irfft2`, which is not affected, may scale.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from qdwt._torch.dtypes import pair, unpair

Fold = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]
Unfold = Callable[[Tensor, Tensor, Tensor, int], Tensor]


def descend(x: Tensor, filters: Sequence[Tensor], paired: Sequence[bool], fold: Fold) -> list[Tensor]:
    """`Engine.analyse` of padded images, with a function like `plain.fold`."""
    spectrum, width, parts = to_frequency(x), x.shape[2], []
    for level, is_paired in zip(filters, paired, strict=True):
        spectrum, spectra = fold(spectrum, level)
        bands = to_space(spectra, band_width(width, level))
        parts.append(pair(bands) if is_paired else bands)
        width //= 2
    return [*parts, to_space(spectrum, width)]


def ascend(parts: Sequence[Tensor], filters: Sequence[Tensor], unfold: Unfold) -> Tensor:
    """Its adjoint, with a function like `plain.unfold`."""
    spectrum, width = to_frequency(parts[-1]), parts[-1].shape[2]
    for level, bands in zip(filters[::-1], parts[-2::-1], strict=True):
        width *= 2
        spectrum = unfold(spectrum, to_frequency(unpair(bands)), level, width)
    return to_space(spectrum, width)


def band_width(width: int, filters: Tensor) -> int:
    """How many samples a row of a band has, in a level of this width."""
    return 2 * width // filters.shape[1]


def to_frequency(samples: Tensor) -> Tensor:
    """`rfft2`, also of no bands at all."""
    if samples.shape[1] == 0:
        return samples[..., : samples.shape[-1] // 2 + 1] + 0j
    return torch.fft.rfft2(samples.contiguous())  # in torch 2.6, MKL refuses an expanded tensor


def to_space(spectrum: Tensor, width: int) -> Tensor:
    """The inverse of `to_frequency`."""
    if spectrum.shape[1] == 0:
        return spectrum.real.new_empty(*spectrum.shape[:-1], width)
    return torch.fft.irfft2(spectrum, (spectrum.shape[-2], width))
