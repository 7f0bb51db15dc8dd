"""A loss on the coefficients of a difference, and what all losses share."""

from collections.abc import Iterable, Sequence
from typing import Literal

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt._torch.dtypes import widened
from qdwt._torch.fx import fx_leaf
from qdwt.nn.block import Block, check_tensor
from qdwt.nn.modulus import modulus
from qdwt.nn.options import changed_options, checked_weight, checked_weights
from qdwt.transform import QDWT
from qdwt.transform.settings import Mode, Wavelet

Reduction = Literal["mean", "sum", "none"]


class Loss(Block):
    """A loss between two batches of images. A subclass gives each image's sum."""

    def __init__(self, transform: QDWT, reduction: Reduction) -> None:
        super().__init__()
        if reduction not in ("mean", "sum", "none"):
            raise ValueError(f"reduction must be 'mean', 'sum' or 'none', got {reduction!r}")
        self.transform, self.reduction = transform, reduction

    @fx_leaf
    def forward(self, prediction: Tensor, target: Tensor) -> Tensor:
        """The loss between two batches of images (..., H, W) of one shape."""
        check_tensor(prediction, "prediction")
        check_tensor(target, "target")
        if prediction.shape != target.shape:
            raise ValueError(
                f"prediction and target must have one shape, got {tuple(prediction.shape)} and {tuple(target.shape)}"
            )
        per_image = self._per_image(widened(prediction), widened(target))
        if self.reduction == "sum":
            loss = per_image.sum()
        else:
            per_pixel = per_image / (target.shape[-2] * target.shape[-1])
            loss = per_pixel.mean() if self.reduction == "mean" else per_pixel
        return loss.to(_loss_type(prediction, target))

    def _per_image(self, prediction: Tensor, target: Tensor) -> Tensor:
        raise NotImplementedError


class WaveletLoss(Loss):
    """A weighted L1 loss on the wavelet coefficients of `prediction - target`, divided by the number of pixels.

    It is 0 for equal images, and so is its gradient. Each level has a quarter as many coefficients as the one before,
    so with equal weights fine detail counts most. For images that are not aligned, use `MagnitudeLoss`.

    Args:
        levels: how many levels are compared.
        wavelet: as for `QDWT`. With "complex" the loss hardly depends on where an error falls on the sampling grid.
        level_weights: a weight for each level, finest first. All are 1 by default.
        direction_weights: a weight for each direction, in the order of `QDWT.angles`. All are 1 by default.
        low_weight: the weight of the lowpass. With 0 the loss ignores brightness.
        mode: as for `QDWT`. The coefficients of any margin count too.
        reduction: "mean" as above; "sum" does not divide; "none" gives the mean of each (H, W) image, as (B, C).

    >>> target = torch.rand(2, 3, 32, 32)
    >>> WaveletLoss()(target, target)
    tensor(0.)
    >>> WaveletLoss(levels=2)(target + 1, target).round(decimals=4)  # a lowpass of 1/16 the size, at a gain of 4
    tensor(0.2500)
    """

    def __init__(
        self,
        levels: int = 3,
        wavelet: Wavelet | Sequence[Wavelet] = "frame",
        *,
        level_weights: Iterable[float] | None = None,
        direction_weights: Iterable[float] | None = None,
        low_weight: float = 1.0,
        mode: Mode = "periodic",
        reduction: Reduction = "mean",
    ) -> None:
        super().__init__(QDWT(levels, wavelet, mode=mode), reduction)
        self.level_weights = checked_weights(level_weights, "level_weights", {self.transform.levels})
        directions = set(self.transform.directions)
        self.direction_weights = checked_weights(direction_weights, "direction_weights", directions)
        self.low_weight = checked_weight(low_weight, "low_weight")

    def _per_image(self, prediction: Tensor, target: Tensor) -> Tensor:
        low, bands = self.transform.real_bands(prediction - target)
        per_level = [
            _weighted_sum((modulus(band) if paired else band.abs()).sum((-2, -1)).unbind(-1), self.direction_weights)
            for band, paired in zip(bands, self.transform.is_complex, strict=True)
        ]
        return _weighted_sum(per_level, self.level_weights) + self.low_weight * low.abs().sum((-2, -1))

    def extra_repr(self) -> str:
        defaults = {"level_weights": None, "direction_weights": None, "low_weight": 1, "reduction": "mean"}
        return super().extra_repr() + changed_options(self, defaults)


def _loss_type(prediction: Tensor, target: Tensor) -> torch.dtype:
    """The dtype of torch's own losses: that of the inputs, but real, and float32 under autocast."""
    return F.l1_loss(prediction[..., :1, :1], target[..., :1, :1]).dtype


def _weighted_sum(terms: Sequence[Tensor], weights: Sequence[float] | None) -> Tensor:
    """The weights stay Python numbers, so there is no buffer to move, cast or initialise."""
    if weights is not None:
        terms = [weight * term for weight, term in zip(weights, terms, strict=True)]
    return torch.stack(list(terms)).sum(0)
