"""A loss on the coefficients of a difference, and what all losses share."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt._torch.dtypes import widened
from qdwt._torch.fx import fx_leaf
from qdwt._torch.private import fixed
from qdwt._torch.tracing import is_recording
from qdwt.nn import masks
from qdwt.nn.block import Block, check_tensor
from qdwt.nn.modulus import modulus
from qdwt.nn.options import changed_options, checked_weight, checked_weights
from qdwt.transform import QDWT
from qdwt.transform.checks import are_equal
from qdwt.transform.settings import Mode, Wavelet

Reduction = Literal["mean", "sum", "none"]


class Loss(Block):
    """A loss between two batches of images. A subclass gives the error of each coefficient, and may weigh the sums."""

    def __init__(self, transform: QDWT, reduction: Reduction) -> None:
        super().__init__()
        if reduction not in ("mean", "sum", "none"):
            raise ValueError(f"reduction must be 'mean', 'sum' or 'none', got {reduction!r}")
        self.transform, self.reduction = transform, reduction
        self._cells = masks.layout(transform._settings)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_cells" not in state:  # which losses pickled by qdwt 0.3 lack
            self._cells = masks.layout(self.transform._settings)

    @fx_leaf
    def forward(self, prediction: Tensor, target: Tensor, *, mask: Tensor | None = None) -> Tensor:
        """The loss between two batches of images (..., H, W), or volumes (..., D, H, W), of one shape.

        `mask` is boolean, True where a pixel is valid, and broadcasts against them. The other pixels may hold anything,
        NaN too: they change nothing and get no gradient. The mean is over the valid pixels, and 0 if there are none.
        """
        dims = self._dims
        _check_pair(prediction, target, dims)
        with self._for_any_size(target):
            valid = None if mask is None else masks.checked_mask(mask, target, dims)
            errors = self._errors(widened(prediction), widened(target), valid)
            sums = self._total(self._sums(errors, valid, target.shape[-dims:]))
            return self._reduced(sums, valid, target.shape[-dims:]).to(_loss_type(prediction, target))

    def _errors(self, prediction: Tensor, target: Tensor, valid: Tensor | None) -> list[Tensor]:
        """Those (..., directions, h, w) of each level's subbands, and then the lowpass's (..., 1, h, w)."""
        raise NotImplementedError

    def _total(self, sums: list[Tensor]) -> Tensor:
        """Each image's loss, from the `_sums`."""
        return torch.cat(sums, -1).sum(-1)

    def _magnitudes(self, x: Tensor, valid: Tensor | None) -> tuple[Tensor, list[Tensor]]:
        """The lowpass of `x` as (..., 1, h, w), and the magnitudes of its subbands."""
        x = x if valid is None else masks.filled(x, valid, self.transform.levels, self._dims)
        low, bands = self.transform.real_bands(x)
        levels = zip(bands, self.transform.is_complex, strict=True)
        return low.unsqueeze(-self._dims - 1), [modulus(band) if paired else band.abs() for band, paired in levels]

    def _sums(self, errors: list[Tensor], valid: Tensor | None, size: Sequence[int]) -> list[Tensor]:
        """Each subband's sum (..., directions) over the valid pixels, as if it were decimated."""
        if valid is not None or not self._is_tiled(errors[-1], size):
            ones = errors[-1].new_ones(size) if valid is None else valid.to(errors[-1].dtype)
            shares = masks.valid_shares(ones, errors, self._cells)
            errors = [error * share for error, share in zip(errors, shares, strict=True)]
        sums = [error.sum(tuple(range(-self._dims, 0))) for error in errors]
        if self.transform.decimate:
            return sums
        spacings = masks.spacings(self.transform._settings)
        return [total / math.prod(sides) for total, sides in zip(sums, spacings, strict=True)]

    def _is_tiled(self, low: Tensor, size: Sequence[int]) -> bool:
        """Whether the cells are known to cover the image exactly. A compact wavelet's graph is for any size."""
        if self.transform.is_compact and is_recording():
            return False
        step = 2**self.transform.levels if self.transform.decimate else 1
        return [step * side for side in fixed(low.shape[-len(size) :])] == fixed(size)

    def _reduced(self, sums: Tensor, valid: Tensor | None, size: Sequence[int]) -> Tensor:
        if self.reduction == "sum":
            return sums.sum()
        if valid is None:
            return (sums.mean() if self.reduction == "mean" else sums) / math.prod(size)
        counts = valid.sum(tuple(range(-len(size), 0))).expand_as(sums)
        return sums.sum() / counts.sum().clamp_min(1) if self.reduction == "mean" else sums / counts.clamp_min(1)


class WaveletLoss(Loss):
    """A weighted L1 loss on the wavelet coefficients of `prediction - target`, divided by the number of pixels.

    It is 0 for equal images, and so is its gradient. Each level has a quarter as many coefficients as the one before,
    so with equal weights fine detail counts most. For images that are not aligned, use `MagnitudeLoss`.

    Args:
        levels: how many levels are compared.
        wavelet: as for `QDWT`. With "complex" the loss hardly depends on where an error falls on the sampling grid.
        level_weights: a weight for each level, finest first. All are 1 by default.
        direction_weights: a weight for each subband, in the order of `QDWT.angles`. All are 1 by default.
        low_weight: the weight of the lowpass. With 0 the loss ignores brightness.
        mode: as for `QDWT`. Only the coefficients over the image count, so one weight suits every mode and size.
        decimate: False gives the stationary loss: the mean of the decimated one over all shifts of the images.
        dims: 3 compares volumes or videos (..., D, H, W), with a separable wavelet or "compact".
        reduction: "mean" as above; "sum" does not divide; "none" gives the mean of each image or volume, as (B, C).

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
        decimate: bool = True,
        dims: int = 2,
        reduction: Reduction = "mean",
    ) -> None:
        super().__init__(QDWT(levels, wavelet, mode=mode, decimate=decimate, dims=dims), reduction)
        self.level_weights = checked_weights(level_weights, "level_weights", {self.transform.levels})
        directions = set(self.transform.directions)
        self.direction_weights = checked_weights(direction_weights, "direction_weights", directions)
        self.low_weight = checked_weight(low_weight, "low_weight")

    def _errors(self, prediction: Tensor, target: Tensor, valid: Tensor | None) -> list[Tensor]:
        low, bands = self._magnitudes(prediction - target, valid)
        return [*bands, low.abs()]

    def _total(self, sums: list[Tensor]) -> Tensor:
        per_level = [_weighted_sum(level.unbind(-1), self.direction_weights) for level in sums[:-1]]
        return _weighted_sum(per_level, self.level_weights) + self.low_weight * sums[-1].sum(-1)

    def extra_repr(self) -> str:
        defaults = {"level_weights": None, "direction_weights": None, "low_weight": 1, "reduction": "mean"}
        return super().extra_repr() + changed_options(self, defaults)


def _check_pair(prediction: Tensor, target: Tensor, dims: int) -> None:
    check_tensor(prediction, "prediction")
    check_tensor(target, "target")
    if not are_equal(prediction.shape, target.shape):
        raise ValueError(
            f"prediction and target must have one shape, got {tuple(prediction.shape)} and {tuple(target.shape)}"
        )
    if target.ndim < dims or 0 in fixed(target.shape[-dims:]):
        raise ValueError(f"prediction and target must end in {dims} sides of at least 1, got {tuple(target.shape)}")


def _loss_type(prediction: Tensor, target: Tensor) -> torch.dtype:
    """The dtype of torch's own losses: that of the inputs, but real, and float32 under autocast."""
    return F.l1_loss(prediction[..., :1, :1], target[..., :1, :1]).dtype


def _weighted_sum(terms: Sequence[Tensor], weights: Sequence[float] | None) -> Tensor:
    """The weights stay Python numbers, so there is no buffer to move, cast or initialise."""
    if weights is not None:
        terms = [weight * term for weight, term in zip(weights, terms, strict=True)]
    return torch.stack(list(terms)).sum(0)
