"""What the complex frame is trained for: to restore photographs, while it stays shift-invariant and directional."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from scripts.benchmark_restoration import tasks
from scripts.benchmark_restoration.transforms import LEVELS, Transform, noise_variances, shift_variations
from scripts.design_compact import measures
from scripts.design_compact.complex_search import GRID, misfit, search
from scripts.design_compact.descent import polish
from scripts.design_compact.mirror_parameters import STAGES, grown, join, mirror_taps, split

CROP, BATCH, POLISHING_STEPS = 96, 3, 300
RIM = 6  # pixels that are not scored, since the transform wraps round
#: Fewer and coarser rounds than the benchmark's, since the gradient goes through them all.
MRI_THRESHOLDS, INPAINTING_THRESHOLDS = np.logspace(-0.9, -1.9, 8), np.logspace(-0.3, -1.9, 18)
NOISE_THRESHOLD = 0.15
ERROR_FLOOR = 2e-4  # a mean square error, which keeps the smoothest crops from ruling the decibels
MOST_VARIATION = 0.18
#: Decibels for a unit of each penalty.
MISFIT_WEIGHT, VARIATION_WEIGHT, ASYMMETRY_WEIGHT = 1.0, 30.0, 3.0


def searched_start() -> Tensor:
    """A lattice that has seen no photograph. It is found with two stages fewer, which have fewer local minima."""

    def cost(parameters: Tensor) -> Tensor:
        taps = mirror_taps(parameters)
        return penalty(taps, measures.impulse_energies(taps, LEVELS, CROP // 2))

    return join(*split(polish(cost, grown(search(STAGES - 2), place=2), POLISHING_STEPS)))


def loss(parameters: Tensor, clean: Tensor) -> Tensor:
    """The mean error in decibels, plus the penalty."""
    taps = mirror_taps(parameters).float()
    energies = measures.impulse_energies(taps, LEVELS, CROP)
    return restoration_errors(taps, energies, clean, torch.default_generator).mean() + penalty(taps, energies)


def penalty(taps: Tensor, energies: list[Tensor]) -> Tensor:
    """What restoration alone would not keep: the wedges' shapes, shift invariance, and equal axes."""
    excess = (shift_variations(energies) - MOST_VARIATION).relu().square().sum()
    return MISFIT_WEIGHT * misfit(taps) + VARIATION_WEIGHT * excess + ASYMMETRY_WEIGHT * asymmetry(taps)


def asymmetry(taps: Tensor) -> Tensor:
    """The mean square change of the amplitudes, taken on both sides of the origin, when the axes are swapped."""
    powers = measures.powers(taps, measures.frequencies(GRID))
    amplitudes = measures.amplitudes((powers + powers.flip(-2, -1)) / 2)
    return (amplitudes - amplitudes.mT[measures.TRANSPOSED]).square().mean((-2, -1)).sum()


def restoration_errors(taps: Tensor, energies: list[Tensor], clean: Tensor, generator: torch.Generator) -> Tensor:
    """The error in decibels after denoising, compressed sensing and inpainting of square crops (B, H, H)."""
    shrink = partial(tasks.shrink, periodic_transform(taps, clean.shape[-1]), noise_variances(energies))
    restored = (
        shrink(clean + tasks.SIGMA * torch.randn(clean.shape, generator=generator), NOISE_THRESHOLD),
        tasks.alternate(shrink, tasks.known_frequencies(clean, generator), MRI_THRESHOLDS, clean),
        tasks.alternate(shrink, tasks.known_pixels(clean, generator), INPAINTING_THRESHOLDS, clean),
    )
    errors = (torch.stack(restored) - clean)[..., RIM:-RIM, RIM:-RIM]
    return 10 * (errors.square().mean((-2, -1)) + ERROR_FLOOR).log10().mean(1)


def periodic_transform(taps: Tensor, side: int) -> Transform:
    """The transform as a function of the taps, by FFTs, whose gradients are quicker than those of a convolution.

    Its lowpass stays a spectrum.
    """
    spectra = measures.spectra(taps, side) / 2
    synthesis = [_aliases(spectra[:, :: 2**level, :: 2**level]) for level in range(LEVELS)]
    analysis = [filters.conj().resolve_conj() for filters in synthesis]

    def forward(x: Tensor) -> tuple[Tensor, list[Tensor]]:
        low, bands = torch.fft.fft2(x, norm="ortho"), []
        for filters in analysis:
            folded = (_aliases(low)[:, :, None] * filters[:, None]).sum(0)
            low, high = folded.split([1, 6], 1)
            low = low.squeeze(1)
            bands.append(torch.fft.ifft2(high, norm="ortho"))
        return low, bands

    def inverse(low: Tensor, bands: list[Tensor]) -> Tensor:
        for filters, band in zip(synthesis[::-1], bands[::-1], strict=True):
            folded = torch.cat([low[:, None], torch.fft.fft2(band, norm="ortho")], 1)
            quarters = (folded * filters[:, None]).sum(2).unflatten(0, (2, 2))
            low = quarters.permute(2, 0, 3, 1, 4).flatten(3).flatten(1, 2)
        return torch.fft.ifft2(low, norm="ortho").real

    return Transform(forward, inverse)


def _aliases(spectra: Tensor) -> Tensor:
    """The four quarters (4, J, n/2, n/2) of spectra (J, n, n), which subsampling folds onto each other."""
    return spectra.unflatten(2, (2, -1)).unflatten(1, (2, -1)).permute(1, 3, 0, 2, 4).flatten(0, 1)
