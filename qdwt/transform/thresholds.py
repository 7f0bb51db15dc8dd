"""Making coefficients sparse."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import TypeVar

import torch
from torch import Tensor

from qdwt.transform.coefficients import Coefficients

T = TypeVar("T", Coefficients, Tensor)
Threshold = float | Tensor | Sequence[float | Tensor]


def soft_threshold(coeffs: T, threshold: Threshold) -> T:
    """Move each band coefficient `threshold` towards zero, and no further. The lowpass is left alone.

    `threshold` is a number; a tensor (levels, 6), such as a multiple of `QDWT.noise_gains`; or a list with a number or
    a tensor for each level, which broadcasts against its bands. `coeffs` may also be a bare tensor.

    >>> soft_threshold(torch.tensor([-3.0, 0.0, 0.5, 2.0]), 1.0)
    tensor([-2.,  0.,  0.,  1.])
    """
    return _apply(lambda x, t: x - x.clamp(-t, t), coeffs, threshold)


def hard_threshold(coeffs: T, threshold: Threshold) -> T:
    """Zero each band coefficient that is no larger than `threshold`. The arguments are those of `soft_threshold`.

    >>> hard_threshold(torch.tensor([-3.0, 0.0, 0.5, 2.0]), 1.0)
    tensor([-3.,  0.,  0.,  2.])
    """
    return _apply(lambda x, t: x.masked_fill(x.abs() <= t, 0), coeffs, threshold)


def keep_largest(coeffs: Coefficients, fraction: float) -> Coefficients:
    """Zero all but the largest `fraction` of each (H, W) image's coefficients. The lowpass competes and counts too.

    >>> from qdwt import decompose
    >>> int(keep_largest(decompose(torch.rand(32, 32), wavelet="orthonormal"), 0.25).flatten().count_nonzero())
    256
    """
    if not isinstance(coeffs, Coefficients) or not isinstance(fraction, Real):
        raise TypeError(f"keep_largest takes Coefficients and a number, got {type(coeffs).__name__} and {fraction!r}")
    if not 0 <= fraction <= 1:
        raise ValueError(f"fraction must be between 0 and 1, such as 0.05 for 5%, got {fraction}")
    vector = coeffs.flatten()
    largest = vector.abs().topk(round(fraction * vector.shape[-1]), sorted=False).indices
    return coeffs.unflatten(torch.zeros_like(vector).scatter(-1, largest, vector.gather(-1, largest)))


def _apply(rule: Callable[..., Tensor], coeffs: T, threshold: Threshold) -> T:
    if isinstance(coeffs, Tensor):
        return rule(coeffs, _like(threshold, coeffs))
    if not isinstance(coeffs, Coefficients):
        raise TypeError(f"coeffs must be Coefficients or a tensor, got {type(coeffs).__name__}")
    levels = len(coeffs.bands)
    if isinstance(threshold, Tensor) and threshold.ndim:
        if threshold.shape != (levels, 6):
            raise ValueError(
                f"a tensor of thresholds must have shape ({levels}, 6), got {tuple(threshold.shape)}; "
                "for any other shape, give a list with a tensor for each level"
            )
        threshold = threshold[..., None, None].unbind()
    per_level = threshold if isinstance(threshold, Sequence) else [threshold] * levels
    if len(per_level) != levels:
        raise ValueError(f"threshold must have an entry for each of the {levels} levels, got {len(per_level)}")
    return coeffs.replace(bands=[rule(x, _like(t, x)) for x, t in zip(coeffs.bands, per_level, strict=True)])


def _like(threshold: Threshold, x: Tensor) -> float | Tensor:
    if isinstance(threshold, Tensor):
        return threshold.to(x)
    if not isinstance(threshold, Real):
        raise TypeError(f"a threshold must be a number or a tensor, got {threshold!r}")
    if not float(threshold) >= 0:
        raise ValueError(f"a threshold must be zero or more, got {threshold}")
    return float(threshold)
