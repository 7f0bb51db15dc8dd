"""The transform of any batch at any size: checks, complex images and complex bands, for either kind of wavelet."""

import functools
from collections.abc import Sequence

import torch
from torch import Tensor

from qdwt._native import release_all
from qdwt._torch import cache
from qdwt._torch.dtypes import COMPLEX, REAL, pair, unpair, widened, working
from qdwt._torch.fx import fx_leaf
from qdwt._torch.private import for_any_size
from qdwt._torch.tracing import is_portable_graph
from qdwt.transform import routes
from qdwt.transform.call import Call
from qdwt.transform.checks import Pair, are_equal, as_size, check_coefficients, check_image, has_both_parts
from qdwt.transform.coefficients import Coefficients, make_coefficients
from qdwt.transform.compact.call import CompactCall
from qdwt.transform.fourier.call import FourierCall
from qdwt.transform.settings import Mode, Settings, Side, Size, Wavelet, make_settings


@fx_leaf
def decompose(
    x: Tensor,
    levels: int = 3,
    wavelet: Wavelet | Sequence[Wavelet] = "frame",
    *,
    mode: Mode = "periodic",
    decimate: bool = True,
    dims: int = 2,
) -> Coefficients:
    """The coefficients of images `x` (..., H, W), without making a layer. The arguments are those of `QDWT`.

    >>> decompose(torch.rand(32, 32), levels=2)
    Coefficients(low=(8, 8), bands=[(6, 16, 16), (6, 8, 8)], size=(32, 32))
    """
    return forward(x, make_settings(levels, wavelet, mode, decimate, learnable=False, dims=dims), None)


@fx_leaf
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
    return inverse(coeffs, None, coeffs._settings, None)


def clear_cache() -> None:
    """Free the filters that the layers have computed for the image sizes seen so far, and all C++ scratch memory.

    The memory goes back to the system. Filters that a captured CUDA or XPU graph reads are kept.

    >>> clear_cache()
    """
    cache.clear()
    release_all()


def forward(x: Tensor, settings: Settings, weights: Tensor | None) -> Coefficients:
    """`QDWT.forward`. `weights` is a learnable layer's parameter."""
    size, paired = check_image(x, settings), settings.paired()
    if any(paired) and is_portable_graph():  # ONNX has no complex type, so make one as late as possible
        low, bands = real_bands(x, settings, weights)
        bands = [pair(band) if is_paired else band for band, is_paired in zip(bands, paired, strict=True)]
    else:
        *bands, low = _to_parts(_for_wavelet(x, settings), size, settings, "analysis", weights, paired)
    return make_coefficients((low, bands), size, settings)


def real_bands(x: Tensor, settings: Settings, weights: Tensor | None) -> tuple[Tensor, list[Tensor]]:
    """`QDWT.real_bands`."""
    size, unpaired = check_image(x, settings), [False] * len(settings.wavelets)
    *bands, low = _to_parts(_for_wavelet(x, settings), size, settings, "analysis", weights, unpaired)
    return low, bands


def lowpass(x: Tensor, settings: Settings, weights: Tensor | None) -> Tensor:
    """`QDWT.lowpass`."""
    size, unpaired = check_image(x, settings), [False] * len(settings.wavelets)
    return _to_parts(_for_wavelet(x, settings), size, settings, "lowpass", weights, unpaired)[-1]


def inverse(
    coeffs: Coefficients | Pair, size: Sequence[int] | None, settings: Settings, weights: Tensor | None
) -> Tensor:
    """`QDWT.inverse`."""
    return _to_images(*check_coefficients(coeffs, size, settings), settings, "synthesis", weights)


def adjoint(
    coeffs: Coefficients | Pair, size: Sequence[int] | None, settings: Settings, weights: Tensor | None
) -> Tensor:
    """`QDWT.adjoint`."""
    return _to_images(*check_coefficients(coeffs, size, settings), settings, "analysis", weights)


def crop_margin(part: Tensor, level: int, size: Sequence[int], settings: Settings) -> Tensor:
    """`QDWT.crop_margin`."""
    size, levels = as_size(size, settings), len(settings.wavelets)
    if level not in range(-levels, levels):
        raise ValueError(f"level must be from 0 to {levels - 1}, or -1 for the coarsest, got {level!r}")
    level, (low, bands) = level % levels, settings.shapes(size)
    is_band = are_equal(part.shape[-len(size) :], bands[level][1:])
    if not (is_band or (level == levels - 1 and are_equal(part.shape[-len(size) :], low))):
        raise ValueError(
            f"part has shape {tuple(part.shape)}, but for an image of size {size} the subbands of level {level} end in "
            f"{bands[level][1:]} and the lowpass in {low}"
        )
    step = 2 << level if settings.decimate else 1
    across = 2 * step if settings.decimate and is_band and settings.lattice == "quincunx" else step
    steps, origin = [*[step] * (len(size) - 1), across], settings.scheme().origin(level)
    with for_any_size(part.shape):
        for dim in range(-len(size), 0):
            part = part.narrow(dim, origin[dim], (size[dim] + steps[dim] - 1) // steps[dim])
    return part


def noise_gains(size: Size, settings: Settings, weights: Tensor | None) -> Tensor | list[Tensor]:
    """`QDWT.noise_gains`."""
    decimated = settings._replace(decimate=True)  # which has the same wavelets, only fewer
    energies = _call(decimated, size, "analysis", None if weights is None else weights.detach().cpu()).noise_energies()
    gains = [(e[::2] + e[1::2] if paired else e).sqrt() for e, paired in zip(energies, settings.paired(), strict=True)]
    return torch.stack(gains) if all(level.shape == gains[0].shape for level in gains) else gains


def _call(settings: Settings, size: Size, side: Side, weights: Tensor | None) -> Call:
    return (CompactCall if settings.is_compact() else FourierCall)(settings, size, side, weights)


def _to_parts(
    x: Tensor, size: Size, settings: Settings, side: Side, weights: Tensor | None, paired: Sequence[bool]
) -> list[Tensor]:
    if x.is_complex():
        parts = _to_parts(_split(x), size, settings, side, weights, paired)
        return [torch.complex(part[0], part[1]) for part in parts]
    return routes.analyse(x, _call(settings, size, side, weights), paired)


def _to_images(parts: Sequence[Tensor], size: Size, settings: Settings, side: Side, weights: Tensor | None) -> Tensor:
    paired, dtypes = settings.paired(), {part.dtype for part in parts}
    if not any(paired) and not dtypes.isdisjoint(REAL):  # complex images
        images = _to_images([_split(part) for part in parts], size, settings, side, weights)
        return torch.complex(images[0], images[1])
    call = _call(settings, size, side, weights)
    if len(dtypes) == 1 and not any(paired):
        return routes.synthesise(parts, call)
    dtype = functools.reduce(torch.promote_types, {REAL.get(dtype, dtype) for dtype in dtypes})
    levels = zip(parts[:-1], paired, settings.scheme().directions, strict=True)
    are_complex = [is_paired and not has_both_parts(bands, count) for bands, is_paired, count in levels]
    with for_any_size(parts[-1].shape):
        parts = [_converted(part, p, working(dtype)) for part, p in zip(parts, (*are_complex, False), strict=True)]
    return routes.synthesise(parts, call).to(dtype)


def _converted(part: Tensor, is_paired: bool, dtype: torch.dtype) -> Tensor:
    """A part as an engine takes it. One real subband for each complex one counts as having no imaginary part."""
    if not is_paired:
        return part.to(dtype)
    if is_portable_graph() and part.is_complex():
        return unpair(part).to(dtype)
    return part.to(COMPLEX[dtype])


def _split(x: Tensor) -> Tensor:
    """The real and the imaginary part of `x`, along a new first dimension."""
    parts = torch.stack([x.real, x.imag] if x.is_complex() else [x, torch.zeros_like(x)])
    return widened(parts)


def _for_wavelet(x: Tensor, settings: Settings) -> Tensor:
    """Half precision has no usable complex type."""
    return widened(x) if any(settings.paired()) else x
