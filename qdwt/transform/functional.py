"""The transform of any batch at any size: checks, precision, complex images and borders."""

import functools
import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from qdwt._torch.dtypes import COMPLEX, REAL, pair, unpair
from qdwt._torch.tracing import is_portable_graph
from qdwt.banks.geometry import Shape
from qdwt.transform import routes
from qdwt.transform.borders import extend, extend_adjoint
from qdwt.transform.checks import Pair, check_coefficients, check_image
from qdwt.transform.coefficients import Coefficients
from qdwt.transform.filters import Filters
from qdwt.transform.settings import Mode, Settings, Wavelet, make_settings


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
    return invert(coeffs, None, coeffs._settings, None)


def analyse(x: Tensor, settings: Settings, kernels: Tensor | None) -> Coefficients:
    """`QDWT.forward`."""
    size, paired = check_image(x, settings), settings.paired()
    if any(paired) and is_portable_graph():  # ONNX has no complex type, so make one as late as possible
        *bands, low = real_parts(x, settings, kernels)
        bands = [pair(band) if is_paired else band for band, is_paired in zip(bands, paired, strict=True)]
    else:
        *bands, low = _analyse(_widened(x, settings), Filters(settings, size, "analysis", kernels), paired)
    return Coefficients((low, bands), size, settings)


def real_parts(x: Tensor, settings: Settings, kernels: Tensor | None) -> list[Tensor]:
    """`QDWT._real_parts`."""
    filters = Filters(settings, check_image(x, settings), "analysis", kernels)
    return _analyse(_widened(x, settings), filters, [False] * len(settings.wavelets))


def lowpass(x: Tensor, settings: Settings, kernels: Tensor | None) -> Tensor:
    """`QDWT._lowpass`."""
    filters = Filters(settings, check_image(x, settings), "lowpass", kernels)
    return _analyse(x, filters, [False] * len(settings.wavelets))[-1]


def invert(
    coeffs: Coefficients | Pair, size: Sequence[int] | None, settings: Settings, kernels: Tensor | None
) -> Tensor:
    """`QDWT.inverse`."""
    parts, size = check_coefficients(coeffs, size, settings)
    return _synthesise(parts, Filters(settings, size, "synthesis", kernels), _crop)


def transpose(
    coeffs: Coefficients | Pair, size: Sequence[int] | None, settings: Settings, kernels: Tensor | None
) -> Tensor:
    """`QDWT.adjoint`."""
    parts, size = check_coefficients(coeffs, size, settings)
    return _synthesise(parts, Filters(settings, size, "analysis", kernels), extend_adjoint)


def _analyse(x: Tensor, filters: Filters, paired: Sequence[bool]) -> list[Tensor]:
    if x.is_complex():
        return [torch.complex(part[0], part[1]) for part in _analyse(_split(x), filters, paired)]
    images = extend(_as_batch(x, 2, x.dtype), filters.shape)
    return [_from_batch(part, x.shape[:-2], x.dtype) for part in routes.analyse(images, filters, paired)]


def _synthesise(parts: Sequence[Tensor], filters: Filters, trim: Callable[[Tensor, Shape], Tensor]) -> Tensor:
    paired, dtypes = filters.settings.paired(), [part.dtype for part in parts]
    if not any(paired) and any(dtype.is_complex for dtype in dtypes):
        images = _synthesise([_split(part) for part in parts], filters, trim)
        return torch.complex(images[0], images[1])
    dtype = functools.reduce(torch.promote_types, {REAL.get(dtype, dtype) for dtype in dtypes})
    *bands, low = parts
    batches = [_as_batch(_as_paired(b, dtype) if p else b, 3, dtype) for b, p in zip(bands, paired, strict=True)]
    images = routes.synthesise([*batches, _as_batch(low, 2, dtype)], filters)
    return _from_batch(images if filters.shape == filters.size else trim(images, filters.size), low.shape[:-2], dtype)


def _as_paired(bands: Tensor, dtype: torch.dtype) -> Tensor:
    """A complex level's bands as an engine takes them. Real ones count as complex with no imaginary part."""
    bands = bands if bands.is_complex() else bands.to(COMPLEX[_working(dtype)])
    return unpair(bands) if is_portable_graph() else bands


def _crop(images: Tensor, size: Shape) -> Tensor:
    return images[:, : size[0], : size[1]]


def _split(x: Tensor) -> Tensor:
    """The real and the imaginary part of `x`, along a new first dimension."""
    parts = torch.stack([x.real, x.imag] if x.is_complex() else [x, torch.zeros_like(x)])
    return parts.to(_working(parts.dtype))


def _working(dtype: torch.dtype) -> torch.dtype:
    """At least float32: half precision has neither a general FFT nor a usable complex type."""
    return torch.float64 if dtype == torch.float64 else torch.float32


def _widened(x: Tensor, settings: Settings) -> Tensor:
    return x.to(_working(x.dtype)) if any(settings.paired()) else x


def _as_batch(x: Tensor, dims: int, dtype: torch.dtype) -> Tensor:
    """`x` with one dimension before its last `dims`, in the working precision of `dtype`."""
    x = x.reshape(math.prod(x.shape[:-dims]), *x.shape[-dims:])
    x = x.to(COMPLEX[_working(dtype)] if x.is_complex() else _working(dtype))
    return torch.cat([x, x.new_zeros(1, *x.shape[1:])]) if x.shape[0] == 0 else x  # an empty batch has no FFT


def _from_batch(x: Tensor, leading: Sequence[int], dtype: torch.dtype) -> Tensor:
    x = x[:0] if math.prod(leading) == 0 else x
    return (x if x.is_complex() else x.to(dtype)).reshape(*leading, *x.shape[1:]).contiguous()
