"""All that lies between the FFTs of one level, as an operator for each direction.

`qdwt::fold` takes a half spectrum (B, H, W/2 + 1) to those of the lowpass and of the bands, and `qdwt::unfold` is its
adjoint. Both multiply the lowpass by 2/divisor and the bands by √n/divisor, for orbits of n members. Paired bands have
whole spectra, since they are complex in space. Autograd's rules lie above the engines, so these have none.
"""

import torch
from torch import Tensor

from qdwt.transform.engines.gpu import guard
from qdwt.transform.engines.gpu.level import Level

# `torch.library.custom_op` would import the compiler on the first call, and take several times as long on each.
_library = torch.library.Library("qdwt", "FRAGMENT")
_library.define("fold(Tensor spectrum, Tensor filters, bool paired, SymInt divisor) -> (Tensor, Tensor)")
_library.define("unfold(Tensor low, Tensor bands, Tensor filters, SymInt width, bool paired, SymInt divisor) -> Tensor")

fold, unfold = torch.ops.qdwt.fold.default, torch.ops.qdwt.unfold.default


def _fold(spectrum: Tensor, filters: Tensor, paired: bool, divisor: int) -> tuple[Tensor, Tensor]:
    level = _level_to_fold(spectrum, filters, paired)
    return guard.run(lambda steps: steps.fold(level, spectrum, filters, divisor), level, filters)


def _unfold(low: Tensor, bands: Tensor, filters: Tensor, width: int, paired: bool, divisor: int) -> Tensor:
    level = _level_to_unfold(low, bands, filters, width, paired)
    return guard.run(lambda steps: steps.unfold(level, low, bands, filters, divisor), level, filters)


_library.impl("fold", _fold, "CompositeExplicitAutograd")
_library.impl("unfold", _unfold, "CompositeExplicitAutograd")


@torch.library.register_fake("qdwt::fold", lib=_library)
def _(spectrum: Tensor, filters: Tensor, paired: bool, divisor: int) -> tuple[Tensor, Tensor]:
    level = _level_to_fold(spectrum, filters, paired)
    return spectrum.new_empty(level.low_shape), spectrum.new_empty(level.bands_shape)


@torch.library.register_fake("qdwt::unfold", lib=_library)
def _(low: Tensor, bands: Tensor, filters: Tensor, width: int, paired: bool, divisor: int) -> Tensor:
    return low.new_empty(_level_to_unfold(low, bands, filters, width, paired).image_shape)


def _level_to_fold(spectrum: Tensor, filters: Tensor, paired: bool) -> Level:
    level = Level.of(spectrum, filters, 2 * (spectrum.shape[-1] - 1), paired)
    level.check(filters, (spectrum, level.image_shape))
    return level


def _level_to_unfold(low: Tensor, bands: Tensor, filters: Tensor, width: int, paired: bool) -> Level:
    level = Level.of(low, filters, width, paired)
    level.check(filters, (low, level.low_shape), (bands, level.bands_shape))
    return level
