"""The decimated transform of a batch (B, H, W) whose size fits the levels.

One FFT; at each level a fold, and inverse FFTs at the size of the bands. The lowpass stays a spectrum throughout.
`steps` is the module that does the work: `fold`, or its twin `fused`.
"""

from collections.abc import Sequence
from types import ModuleType

from torch import Tensor

from qdwt.transform import fold
from qdwt.transform.plan import Plan


def analyse(x: Tensor, plan: Plan, dual: bool = False, steps: ModuleType = fold) -> list[Tensor]:
    """The bands (B, 6, h, w) of each level, finest first, and then the lowpass. `dual` takes the synthesis filters."""
    spectrum, width, parts = steps.to_frequency(x), x.shape[2], []
    for level in plan:
        spectrum, bands = steps.fold(spectrum, level.synthesis if dual else level.analysis, level)
        width //= 2
        parts.append(steps.to_space(bands, width if level.twiddle is None else width // 2, level.twiddle))
    return [*parts, steps.to_space(spectrum, width)]


def synthesise(parts: Sequence[Tensor], plan: Plan, dual: bool = True, steps: ModuleType = fold) -> Tensor:
    """The adjoint of `analyse` with the same `dual`, and its inverse with the other."""
    *bands, low = parts
    spectrum = steps.to_frequency(low)
    for level, band in zip(plan[::-1], bands[::-1], strict=True):
        filters = level.synthesis if dual else level.analysis
        spectrum = steps.unfold(spectrum, steps.to_frequency(band, level.twiddle), filters, level)
    return steps.to_space(spectrum, low.shape[2] << len(plan))
