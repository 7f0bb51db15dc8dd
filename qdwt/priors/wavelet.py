"""A sparsity prior for inverse problems: its penalty, and its shrinkage step."""

import operator
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import torch
from torch import Tensor

from qdwt._torch.arrays import Images, like_input
from qdwt._torch.cache import cached
from qdwt._torch.fx import fx_leaf
from qdwt._torch.private import constant, static
from qdwt.banks import FilterBank
from qdwt.banks.geometry import Shape, period
from qdwt.nn.modulus import root_
from qdwt.nn.options import changed_options, checked_weights
from qdwt.priors.base import Gamma, Prior
from qdwt.priors.depth import DepthFrame, depth_frame
from qdwt.priors.frame_bound import frame_bound
from qdwt.priors.tight_padding import pad_detail, pad_detail_adjoint
from qdwt.transform import QDWT
from qdwt.transform.fourier.geometry import padded_length
from qdwt.transform.settings import Mode, Wavelet
from qdwt.transform.shrinkage import shrink

LEVEL_RATIO = 0.5  # between the default weights of a level and the next finer one; `scripts.tune_prior` chose it
MAX_LEVELS = 8


class WaveletPrior(Prior):
    """An L1 penalty on the magnitudes of the wavelet subbands, and its shrinkage step, for iterative solvers.

    It regularises inverse problems such as compressed sensing MRI, deblurring, inpainting and CT. The penalty is the
    sum of every subband coefficient's magnitude, times its level's weight and its subband's `QDWT.noise_gains`. The
    lowpass is free. The real and imaginary parts of a complex image share one magnitude; channels do not.

    Images are real or complex, (H, W) or (B, ..., H, W), of any size, on any device. A NumPy array gives a NumPy array.
    The module has no state, and deepinv's optimisers take it as their `prior`.

    Args:
        levels: how many levels are penalised, at most 8.
        wavelet: as for `QDWT`.
        mode: as for `QDWT`. With "periodic" or "zero", `prox` is non-expansive for every wavelet but "biorthogonal".
            "symmetric" is often better at the borders, but lacks that guarantee.
        level_weights: a weight for each level, finest first. By default they are 1, 1/2, 1/4, and so on.
        sharpness: `prox` multiplies a coefficient c by 1 - (threshold / |c|) ** sharpness, or by 0 if that is negative.
            1 is soft thresholding, 2 the non-negative garrote and `math.inf` hard thresholding. Above 1, strong edges
            keep more contrast, but the step is not convex, and no longer belongs to the penalty.
        across: a dimension of depth or time, which is transformed too. It is taken out of the shape first, so with
            `across=0` the shape (Z, H, W) is one volume.

    >>> import numpy as np
    >>> prior, x = WaveletPrior(), torch.rand(2, 3, 45, 60)
    >>> prior(prior.prox(x, gamma=0.1)) < prior(x)
    tensor([True, True])
    >>> WaveletPrior(across=0).prox(np.ones((5, 20, 30), "complex64"), gamma=0.1).dtype
    dtype('complex64')
    """

    level_weights: tuple[float, ...]
    sharpness: float
    _noise_gains: tuple[tuple[float, ...], ...]
    _frame_bound: float | None = None  # set where the inverse would make the step expansive

    def __init__(
        self,
        levels: int = 4,
        wavelet: Wavelet | Sequence[Wavelet] = "complex",
        *,
        mode: Mode = "periodic",
        level_weights: Iterable[float] | None = None,
        sharpness: float = 1.0,
        across: int | None = None,
    ) -> None:
        super().__init__()
        self.transform = QDWT(levels, wavelet, mode=mode)
        levels = self.transform.levels
        if levels > MAX_LEVELS:
            raise ValueError(f"levels must be at most {MAX_LEVELS}, got {levels}")
        if not isinstance(sharpness, Real):
            raise TypeError(f"sharpness must be a number such as 1.2, got {sharpness!r}")
        if not float(sharpness) >= 1:
            raise ValueError(f"sharpness must be from 1 (soft thresholding) to math.inf (hard), got {sharpness}")
        if across is not None and (isinstance(across, bool) or not hasattr(across, "__index__")):
            raise TypeError(f"across must be None or one dimension, such as -3, got {across!r}")
        self.level_weights = checked_weights(level_weights, "level_weights", {levels}) or _default_weights(levels)
        self.sharpness, self.across = float(sharpness), None if across is None else operator.index(across)
        wavelets = self.transform._settings.wavelets
        self._noise_gains = _noise_gains(wavelets)
        if sharpness == 1 and mode != "symmetric":
            self._frame_bound = frame_bound(wavelets)

    @fx_leaf
    def forward(self, x: Images, g_param: None = None) -> Images:
        """The penalty (B,) of each image or volume, summed over its channels. A single one gives a scalar.

        `g_param` is here and in the other methods because deepinv passes it. It must be None.
        """
        _refuse_g_param(g_param)
        images = self._checked(x)
        parts = self._to_parts(images)
        padded = self._padded(parts)
        bands = self.transform(parts if padded is None else pad_detail(parts, padded, self.transform.levels)).bands
        if self.transform.mode == "symmetric":  # a margin would count the mirror image too
            bands = [self.transform.crop_margin(band, level, _size(parts)) for level, band in enumerate(bands)]
        frame, terms = self._depth_frame(parts), []
        for band, weights in zip(bands, self._band_weights(parts), strict=True):
            band = band if frame is None else frame.to_spectra(band)
            squares = band.real.square() + band.imag.square() if band.is_complex() else band.square()
            terms.append((root_(squares.sum(0)).sum((-2, -1)) * weights).sum(-1))
        penalty = torch.stack(terms).sum(0)
        if frame is not None:
            penalty = (penalty.sum(1).movedim(0, -1) * frame.noise_gains).sum(-1)
        return self._for_each_image(penalty, x)

    @fx_leaf
    def prox(self, x: Images, g_param: None = None, *, gamma: Gamma) -> Images:
        """The shrinkage step: transform `x`, shrink the subbands, and transform back. It is differentiable.

        For an orthonormal basis this is the proximal map of `gamma` times the penalty. For a redundant tight frame,
        such as the default, it is the exact proximal map of a slightly smaller convex function, so solvers converge.
        A separable wavelet that is not orthogonal, such as "bior4.4", keeps that property: what the threshold removes
        goes back through the adjoint, scaled so that nothing is amplified.

        Args:
            x: the images.
            g_param: None.
            gamma: the step size times the regularisation weight, in the units of `x`. It is a number, one for each
                image (B,), or has as many dimensions as `x`, as (B, C, 1, 1) does. In a tensor, a negative entry
                counts as 0, and gets the gradient from just above 0.
        """
        _refuse_g_param(g_param)
        images = self._checked(x)
        parts = self._to_parts(images)
        strength, padded = self._strength(gamma, images, parts), self._padded(parts)
        if isinstance(strength, Tensor) and strength.requires_grad and self.sharpness > 1:  # no slope at 0 itself
            strength = strength + self._resolution(parts) * (strength == 0)
        if padded is None:
            parts = self._shrunk(parts, strength)
        else:
            detail = pad_detail(parts, padded, self.transform.levels)
            change = self._shrunk(detail, strength) - detail
            parts = parts + pad_detail_adjoint(change, _size(parts), self.transform.levels)
        return self._from_parts(parts, images, x)

    def grad(self, x: Images, g_param: None = None) -> Images:
        """A subgradient of the penalty, for gradient descent."""
        return like_input(torch.func.grad(lambda images: self(images, g_param).sum())(self._checked(x)), x)

    def extra_repr(self) -> str:
        defaults = {"level_weights": _default_weights(self.transform.levels), "sharpness": 1, "across": None}
        return self.transform.extra_repr() + changed_options(self, defaults)

    def _padded(self, parts: Tensor) -> Shape | None:
        """The size at which a periodic transform is tight, unless the images have it."""
        if self.transform.mode != "periodic":
            return None
        (height, width), unit = _size(parts), period(self.transform.lattice) << (self.transform.levels - 1)
        if height % unit == 0 and width % unit == 0:
            return None
        return padded_length(height, unit, 0), padded_length(width, unit, 0)

    def _shrunk(self, parts: Tensor, strength: float | Tensor) -> Tensor:
        coeffs, bound = self.transform(parts), self._frame_bound
        if bound is None:
            bands = self._shrunk_bands(coeffs.bands, strength, parts, overwrite=True)
            return self.transform.inverse((coeffs.low, bands), size=_size(parts))
        kept = self._shrunk_bands(coeffs.bands, bound * strength, parts, overwrite=False)
        removed = [band - rest for band, rest in zip(coeffs.bands, kept, strict=True)]
        return parts - self.transform.adjoint((torch.zeros_like(coeffs.low), removed), size=_size(parts)) / bound

    def _shrunk_bands(
        self, bands: Sequence[Tensor], strength: float | Tensor, parts: Tensor, overwrite: bool
    ) -> list[Tensor]:
        rule: dict[str, Any] = {"power": self.sharpness, "joint": parts.shape[0] == 2, "overwrite": overwrite}
        frame, shrunk = self._depth_frame(parts), []
        strength = strength[..., None] if isinstance(strength, Tensor) else strength
        for band, weights in zip(bands, self._band_weights(parts), strict=True):
            threshold = strength * weights[:, None, None]
            if frame is None:
                shrunk.append(shrink(band, threshold, **rule))
            else:
                threshold = threshold * frame.noise_gains.view(-1, *[1] * (band.ndim - 1))
                shrunk.append(frame.from_spectra(shrink(frame.to_spectra(band), threshold, **rule), band))
        return shrunk

    def _band_weights(self, like: Tensor) -> list[Tensor]:
        """Each level's weights (directions,)."""
        gains = _as_tensors(self._noise_gains, like.dtype, like.device)
        return [weight * level for weight, level in zip(self.level_weights, gains, strict=True)]

    def _depth_frame(self, parts: Tensor) -> DepthFrame | None:
        if self.across is None:
            return None
        return DepthFrame(*depth_frame(operator.index(parts.shape[1]), parts.dtype, parts.device))


def _refuse_g_param(g_param: None) -> None:
    if g_param is not None:
        raise TypeError(
            f"WaveletPrior has no use for a second positional argument, got {g_param!r}; give the strength as "
            "prox(x, gamma=...), or in deepinv as lambda_reg with g_param=None"
        )


def _default_weights(levels: int) -> tuple[float, ...]:
    return tuple(LEVEL_RATIO**level for level in range(levels))


def _noise_gains(wavelets: tuple[Wavelet, ...]) -> tuple[tuple[float, ...], ...]:
    """They hardly depend on the size, so a small one stands for all."""
    finest, levels = wavelets[0], len(wavelets)
    size = finest.shape if isinstance(finest, FilterBank) else (max(64, 4 << levels),) * 2
    return tuple(tuple(level.tolist()) for level in QDWT(levels, wavelets).noise_gains(size))


@constant
def _as_tensors(rows: tuple[tuple[float, ...], ...], dtype: torch.dtype, device: torch.device) -> tuple[Tensor, ...]:
    """Kept in the cache, so that the module has no buffer to move or cast."""

    def build() -> tuple[Tensor, ...]:
        return tuple(static(torch.tensor(row, dtype=dtype, device=device)) for row in rows)

    return cached(("rows", rows, dtype), device, build)


def _size(x: Tensor) -> Shape:
    return operator.index(x.shape[-2]), operator.index(x.shape[-1])
