"""All that lies between the FFTs of one level, as an operator for each direction.

`qdwt::fold` takes a half spectrum (..., H, W/2 + 1) to those of the lowpass and of the bands, and `qdwt::unfold` is its
adjoint. Both multiply the lowpass by 2/divisor and the bands by √n/divisor, for orbits of n members. Paired bands have
whole spectra, since they are complex in space. Autograd's rules lie above the engines, so these have none.
"""

from torch import Tensor

from qdwt._triton import guard
from qdwt._triton.runtime import operator
from qdwt.transform.fourier.gpu import launch, plain, trial
from qdwt.transform.fourier.gpu.level import Level, level_of


def _fold(spectrum: Tensor, filters: Tensor, paired: bool, divisor: int) -> tuple[Tensor, Tensor]:
    level = _level_to_fold(spectrum, filters, paired)
    return guard.run(_trial(level, filters), launch.fold, plain.fold, level, spectrum, filters, divisor)


def _unfold(low: Tensor, bands: Tensor, filters: Tensor, width: int, paired: bool, divisor: int) -> Tensor:
    level = _level_to_unfold(low, bands, filters, width, paired)
    return guard.run(_trial(level, filters), launch.unfold, plain.unfold, level, low, bands, filters, divisor)


def _allocate_parts(spectrum: Tensor, filters: Tensor, paired: bool, divisor: int) -> tuple[Tensor, Tensor]:
    level = _level_to_fold(spectrum, filters, paired)
    return spectrum.new_empty(level.low_shape), spectrum.new_empty(level.bands_shape)


def _allocate_spectrum(low: Tensor, bands: Tensor, filters: Tensor, width: int, paired: bool, divisor: int) -> Tensor:
    return low.new_empty(_level_to_unfold(low, bands, filters, width, paired).image_shape)


fold = operator(
    "fold(Tensor spectrum, Tensor filters, bool paired, SymInt divisor) -> (Tensor, Tensor)", _fold, _allocate_parts
)
unfold = operator(
    "unfold(Tensor low, Tensor bands, Tensor filters, SymInt width, bool paired, SymInt divisor) -> Tensor",
    _unfold,
    _allocate_spectrum,
)


def _trial(level: Level, filters: Tensor) -> guard.Trial:
    return trial.hold, filters.device, filters.dtype, level.members, level.paired


def _level_to_fold(spectrum: Tensor, filters: Tensor, paired: bool) -> Level:
    level = level_of(spectrum, filters, 2 * (spectrum.shape[-1] - 1), paired)
    level.check(filters, (spectrum, level.image_shape))
    return level


def _level_to_unfold(low: Tensor, bands: Tensor, filters: Tensor, width: int, paired: bool) -> Level:
    level = level_of(low, filters, width, paired)
    level.check(filters, (low, level.low_shape), (bands, level.bands_shape))
    return level
