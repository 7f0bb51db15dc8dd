"""Making coefficients sparse."""

import warnings
from collections.abc import Sequence
from numbers import Real
from typing import TypeVar

import torch
from torch import Tensor

from qdwt._torch.dtypes import REAL
from qdwt._torch.fx import fx_leaf
from qdwt.transform.coefficients import Coefficients
from qdwt.transform.shrinkage import HARD, shrink

T = TypeVar("T", Coefficients, Tensor)
Threshold = float | Tensor | Sequence[float | Tensor]


@fx_leaf
def soft_threshold(coeffs: T, threshold: Threshold) -> T:
    """Move each subband coefficient `threshold` towards zero, and no further. The lowpass is left alone.

    A complex coefficient loses that much of its magnitude, and keeps its phase.

    Args:
        coeffs: `Coefficients`, or a bare tensor.
        threshold: a number; a tensor (levels, directions), such as a multiple of `QDWT.noise_gains`; or a list with an
            entry for each level: a number, a vector (directions,), or a tensor that broadcasts against its bands.
            If the bands have as many columns as directions, a vector is ambiguous, and a warning says how it was read.

    >>> soft_threshold(torch.tensor([-3.0, 0.0, 0.5, 2.0]), 1.0)
    tensor([-2.,  0.,  0.,  1.])
    >>> soft_threshold(torch.tensor([6 + 8j, 1j]), 5.0)
    tensor([3.+4.j, 0.+0.j])
    """
    return _apply(coeffs, threshold, 1)


@fx_leaf
def hard_threshold(coeffs: T, threshold: Threshold) -> T:
    """Zero each subband coefficient whose magnitude is at most `threshold`. The arguments are `soft_threshold`'s.

    >>> hard_threshold(torch.tensor([-3.0, 0.0, 0.5, 2.0]), 1.0)
    tensor([-3.,  0.,  0.,  2.])
    """
    return _apply(coeffs, threshold, HARD)


@fx_leaf
def keep_largest(coeffs: Coefficients, fraction: float) -> Coefficients:
    """Zero all but the largest `fraction` of each (H, W) image's coefficients. The lowpass competes and counts too.

    A complex coefficient counts once, by its magnitude.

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


def _apply(coeffs: T, threshold: Threshold, power: float) -> T:
    if isinstance(coeffs, Tensor):
        return shrink(coeffs, _like(threshold, coeffs), power=power)
    if not isinstance(coeffs, Coefficients):
        raise TypeError(f"coeffs must be Coefficients or a tensor, got {type(coeffs).__name__}")
    levels = zip(coeffs.bands, _per_level(threshold, coeffs.bands, len(coeffs.size)), strict=True)
    return coeffs.replace(bands=[shrink(x, _like(t, x), power=power) for x, t in levels])


def _per_level(threshold: Threshold, bands: list[Tensor], dims: int) -> Sequence[float | Tensor]:
    """A threshold for each level, which broadcasts against its bands."""
    everywhere = (..., *[None] * dims)
    if isinstance(threshold, Tensor) and threshold.ndim:
        _check_table(threshold, [band.shape[-dims - 1] for band in bands])
        return threshold[everywhere].unbind()
    if not isinstance(threshold, Sequence):
        return [threshold] * len(bands)
    if len(threshold) != len(bands):
        raise ValueError(f"threshold must have an entry for each of the {len(bands)} levels, got {len(threshold)}")
    if _lists_directions(threshold, bands, dims):
        return [t[everywhere] if isinstance(t, Tensor) and t.ndim == 1 else t for t in threshold]
    return threshold


def _check_table(table: Tensor, directions: list[int]) -> None:
    if len(set(directions)) > 1:
        raise ValueError(
            f"the levels have {directions} directions, so give a list with a threshold for each level, not a tensor "
            f"of shape {tuple(table.shape)}"
        )
    if table.shape != (shape := (len(directions), directions[0])):
        raise ValueError(
            f"a tensor of thresholds must have shape {shape}, got {tuple(table.shape)}; "
            "for any other shape, give a list with a tensor for each level"
        )


def _lists_directions(thresholds: Sequence[float | Tensor], bands: list[Tensor], dims: int) -> bool:
    """Whether the vectors in a list have an entry for each direction, and not, as broadcasting has it, each column.

    Where both readings fit, real bands broadcast, as they have in every release.
    """
    pairs = [(len(t), x) for t, x in zip(thresholds, bands, strict=True) if isinstance(t, Tensor) and t.ndim == 1]
    if not pairs or any(length != x.shape[-dims - 1] for length, x in pairs):
        return False
    if any(length != x.shape[-1] for length, x in pairs):
        return True
    means_directions = any(x.is_complex() for _, x in pairs)
    if not torch.compiler.is_compiling():  # a warning would break the graph
        warnings.warn(
            f"a threshold vector of length {pairs[0][0]} fits both the directions and the columns of these subbands, "
            f"and is applied to the {'directions' if means_directions else 'columns'}; write "
            f"vector[:{', None' * dims}] for directions, or vector[None] for columns",
            stacklevel=6,
        )
    return means_directions


def _like(threshold: Threshold, x: Tensor) -> float | Tensor:
    """The threshold on the device of `x` and in its precision."""
    if isinstance(threshold, Tensor):
        if threshold.is_complex():
            raise TypeError(f"a threshold is a magnitude and must be real, got {threshold.dtype}; take its .abs()")
        return threshold.to(x.device, REAL.get(x.dtype, x.dtype))
    if not isinstance(threshold, Real):
        raise TypeError(f"a threshold must be a number or a tensor, got {threshold!r}")
    if not float(threshold) >= 0:
        raise ValueError(f"a threshold must be zero or more, got {threshold}")
    return float(threshold)
