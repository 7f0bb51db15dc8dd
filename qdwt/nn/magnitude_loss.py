"""A loss for pairs of images that are not quite aligned."""

import math

from torch import Tensor

from qdwt.nn.loss import Loss, Reduction
from qdwt.nn.options import changed_options, checked_weight
from qdwt.transform import QDWT
from qdwt.transform.settings import Mode, Wavelet

_SPACING = 4  # of the lowpass's samples, in misalignments: so coarse a lowpass hardly changes under the shift
_MAX_MISALIGNMENT = 64  # which takes eight levels


class MagnitudeLoss(Loss):
    """An L1 loss on the magnitudes of complex wavelet subbands and on the lowpass, for targets that are misaligned.

    A small shift turns the phase of a coefficient and hardly changes its magnitude. So a network that is trained on
    imperfectly registered pairs stays sharp, where a pixelwise loss teaches it to blur. The sum is divided by the
    number of pixels. Channels are compared one by one. For equal images the loss is 0, and so is its gradient.

    Args:
        wavelet: "complex", "compact-complex", or a complex design from `qdwt.banks`.
        misalignment: the largest shift to allow for, in pixels. It sets the number of levels, so that the lowpass is
            too coarse to see the shift: 3 for up to 2 pixels, 4 for up to 4, and so on.
        mode: as for `QDWT`. Only the coefficients over the image count, so one weight suits every mode and size.
        reduction: "mean" as above; "sum" does not divide; "none" gives the mean of each (H, W) image, as (B, C).

    >>> import torch
    >>> stripes = torch.sin(torch.arange(64) * math.pi / 4).expand(1, 1, 64, 64)
    >>> moved = stripes.roll(1, -1)
    >>> float(MagnitudeLoss()(moved, stripes)) < 0.05 * float((moved - stripes).abs().mean())
    True
    """

    def __init__(
        self,
        wavelet: Wavelet = "complex",
        *,
        misalignment: float = 2,
        mode: Mode = "periodic",
        reduction: Reduction = "mean",
    ) -> None:
        pixels = checked_weight(misalignment, "misalignment")
        if pixels > _MAX_MISALIGNMENT:
            raise ValueError(f"misalignment must be at most {_MAX_MISALIGNMENT} pixels, got {misalignment}")
        levels = math.ceil(math.log2(max(2, _SPACING * pixels)))
        super().__init__(QDWT(levels, wavelet, mode=mode), reduction)
        if not all(self.transform.is_complex):
            raise ValueError(
                f"the magnitudes of a real wavelet change with every shift, got {wavelet!r}; "
                "use 'complex' or 'compact-complex'"
            )
        self.misalignment = pixels

    def _errors(self, prediction: Tensor, target: Tensor, valid: Tensor | None) -> list[Tensor]:
        if prediction.is_complex() or target.is_complex():
            raise TypeError(
                f"MagnitudeLoss takes real images, got {prediction.dtype} and {target.dtype}; "
                "give it their .abs(), or their real and imaginary parts as channels"
            )
        (low, bands), (target_low, target_bands) = (self._magnitudes(x, valid) for x in (prediction, target))
        return [(ours - theirs).abs() for ours, theirs in zip([*bands, low], [*target_bands, target_low], strict=True)]

    def extra_repr(self) -> str:
        start = f"wavelet={self.transform.wavelet!r}, misalignment={self.misalignment:g}, mode={self.transform.mode!r}"
        return start + changed_options(self, {"reduction": "mean"})
