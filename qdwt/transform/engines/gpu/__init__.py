"""The engine for every device but the CPU: torch's FFTs, with one operator between them at each level.

No FFT here is scaled. On a GPU that would be one more pass over memory, so the finest level's operator divides by the
number of pixels instead.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from qdwt.transform.engines.gpu.borders import pad, unpad
from qdwt.transform.engines.gpu.guard import describe, has_failed
from qdwt.transform.engines.gpu.operators import fold, unfold
from qdwt.transform.engines.portable import prepare
from qdwt.transform.engines.portable.pyramid import band_width, to_frequency, to_space

__all__ = ["analyse", "describe", "has_failed", "pad", "prepare", "synthesise", "unpad"]


def analyse(x: Tensor, filters: Sequence[Tensor], paired: Sequence[bool]) -> list[Tensor]:
    (_, height, width), spectrum, parts = x.shape, to_frequency(x), []
    for depth, (level, is_paired) in enumerate(zip(filters, paired, strict=True)):
        spectrum, bands = fold(spectrum, level, is_paired, 1 if depth else height * width)
        samples = band_width(width >> depth, level)
        parts.append(torch.fft.ifft2(bands, norm="forward") if is_paired else to_space(bands, samples, "forward"))
    return [*parts, to_space(spectrum, width >> len(filters), "forward")]


def synthesise(parts: Sequence[Tensor], filters: Sequence[Tensor]) -> Tensor:
    spectrum, (height, width) = to_frequency(parts[-1]), (side << len(filters) for side in parts[-1].shape[1:])
    for depth in reversed(range(len(filters))):
        is_paired = parts[depth].is_complex()
        bands = torch.fft.fft2(parts[depth]) if is_paired else to_frequency(parts[depth])
        spectrum = unfold(spectrum, bands, filters[depth], width >> depth, is_paired, 1 if depth else height * width)
    return to_space(spectrum, width, "forward")
