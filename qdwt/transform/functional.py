"""The transform of any batch at any size: checks, precision, borders, and the choice of path."""

import math
from collections.abc import Sequence
from types import ModuleType

import torch
from torch import Tensor

from qdwt.banks.geometry import Shape
from qdwt.banks.learned import perturb
from qdwt.transform import eager, pyramid, undecimated
from qdwt.transform.borders import extend, extend_adjoint
from qdwt.transform.cache import get_plan
from qdwt.transform.checks import Pair, check_coefficients, check_image
from qdwt.transform.coefficients import Coefficients
from qdwt.transform.plan import Plan
from qdwt.transform.settings import Mode, Settings, Wavelet, make_settings
from qdwt.transform.tracing import is_tracing


def decompose(
    x: Tensor,
    levels: int = 3,
    wavelet: Wavelet | Sequence[Wavelet] = "frame",
    *,
    mode: Mode = "periodic",
    decimate: bool = True,
) -> Coefficients:
    """The coefficients of images `x` (..., H, W), without making a layer. The arguments are those of `QDWT`.

    >>> decompose(torch.rand(32, 32), levels=2)
    Coefficients(low=(8, 8), bands=[(6, 16, 16), (6, 8, 8)], size=(32, 32))
    """
    return analyse(x, make_settings(levels, wavelet, mode, decimate, learnable=False), None)


def reconstruct(coeffs: Coefficients) -> Tensor:
    """The images that `coeffs` stand for, in their original shape.

    >>> x = torch.rand(25, 31)
    >>> torch.allclose(reconstruct(decompose(x)), x, atol=1e-5)
    True
    """
    if not isinstance(coeffs, Coefficients):
        raise TypeError(
            f"reconstruct needs Coefficients, got {type(coeffs).__name__}; use coeffs.replace(low=..., bands=...), "
            "or layer.inverse((low, bands), size=...)"
        )
    if coeffs._settings.learnable:
        raise ValueError("these coefficients come from a learnable layer, which holds the filters; use layer.inverse")
    return synthesise(coeffs, None, coeffs._settings, None, inverse=True)


def analyse(x: Tensor, settings: Settings, kernels: Tensor | None) -> Coefficients:
    """`QDWT.forward`."""
    size = check_image(x)
    images = extend(_as_batch(x, 2, x.dtype), settings.padded(size))
    plan = _plan(settings, size, images, kernels)
    parts = _path(settings).analyse(images, plan)
    *bands, low = (_from_batch(part, x.shape[:-2], x.dtype) for part in parts)
    return Coefficients((low, bands), size, settings)


def synthesise(
    coeffs: Coefficients | Pair, size: Sequence[int] | None, settings: Settings, kernels: Tensor | None, inverse: bool
) -> Tensor:
    """`QDWT.inverse`, or else `QDWT.adjoint`."""
    (*bands, low), size = check_coefficients(coeffs, size, settings)
    dtype = low.dtype
    for band in bands:
        dtype = torch.promote_types(dtype, band.dtype)
    parts = [*(_as_batch(band, 3, dtype) for band in bands), _as_batch(low, 2, dtype)]
    plan = _plan(settings, size, parts[-1], kernels)
    images = _path(settings).synthesise(parts, plan, dual=inverse)
    images = images[:, : size[0], : size[1]] if inverse else extend_adjoint(images, size)
    return _from_batch(images, low.shape[:-2], dtype)


def noise_gains(size: Shape, settings: Settings, kernels: Tensor | None) -> Tensor:
    """`QDWT.noise_gains`. A wavelet's energy is the value at the origin of an impulse filtered by |m|²."""
    impulse = torch.zeros(1, *settings.padded(size), dtype=torch.float32, device="cpu")
    impulse[0, 0, 0] = 1
    plan = tuple(
        level.with_filters(undecimated.with_gains(level.analysis * level.analysis.conj()))
        for level in _plan(settings, size, impulse, None if kernels is None else kernels.detach().cpu())
    )
    return torch.stack([bands[0, :, 0, 0] for bands in pyramid.analyse(impulse, plan)[:-1]]).sqrt()


def _path(settings: Settings) -> ModuleType:
    """The module whose `analyse` and `synthesise` do the work. Learning and tracing must see each step."""
    if not settings.decimate:
        return undecimated
    return pyramid if settings.learnable or is_tracing() else eager


def _plan(settings: Settings, size: Shape, like: Tensor, kernels: Tensor | None) -> Plan:
    """The cached plan, or for a learnable layer one with its filters of the moment."""
    dtype = like.dtype if kernels is None else torch.float64  # the projection can be badly conditioned
    plan = get_plan(settings.padded(size), settings.decimate, dtype, like.device, *settings.wavelets)
    if kernels is None:
        return plan
    if kernels.device != like.device:
        raise ValueError(f"the layer is on {kernels.device} and its input on {like.device}; move one with .to()")
    complex_type = torch.complex128 if like.dtype == torch.float64 else torch.complex64
    return tuple(
        level.with_filters(perturb(level.analysis, kernels.double(), level.rows, level.columns, torch).to(complex_type))
        for level in plan
    )


def _as_batch(x: Tensor, dims: int, dtype: torch.dtype) -> Tensor:
    """`x` with one dimension before its last `dims`, in at least float32: half precision has no general FFT."""
    x = x.reshape(math.prod(x.shape[:-dims]), *x.shape[-dims:]).to(torch.promote_types(dtype, torch.float32))
    return torch.cat([x, x.new_zeros(1, *x.shape[1:])]) if x.shape[0] == 0 else x  # nor has an empty batch


def _from_batch(x: Tensor, leading: Sequence[int], dtype: torch.dtype) -> Tensor:
    x = x[:0] if math.prod(leading) == 0 else x
    return x.to(dtype).reshape(*leading, *x.shape[1:]).contiguous()
