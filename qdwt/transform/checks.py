"""What the transform accepts. Only shapes and types are looked at, never values."""

import operator
from collections.abc import Sequence

import torch
from torch import Tensor

from qdwt._torch.private import fixed, for_any_size, must_stay_free
from qdwt._torch.tracing import is_portable_graph, is_recording
from qdwt.banks.geometry import as_shape
from qdwt.transform.coefficients import Coefficients
from qdwt.transform.settings import MAX_LEVELS, Settings, Size

Pair = tuple[Tensor, Sequence[Tensor]]

FIXED_SIDES = (
    "an FFT wavelet's filters are made for one image size, so its height and width cannot be dynamic in an export; "
    "fix them, or use wavelet='compact' or 'compact-complex', which take any size"
)
_FLOATS = (torch.float16, torch.bfloat16, torch.float32, torch.float64)
_NAMES = ("low", *(f"bands[{level}]" for level in range(MAX_LEVELS)))
_STACK_THE_PARTS = "transform torch.stack([x.real, x.imag]), or use a real wavelet such as 'frame'"


def check_image(x: Tensor, settings: Settings) -> Size:
    """The size of a batch of images."""
    _check_float(x, "x")
    if x.is_complex() and any(settings.paired()):
        raise TypeError(f"a complex wavelet takes real images, got {x.dtype}; {_STACK_THE_PARTS}")
    size = tuple(x.shape)[-settings.dims :]
    if len(size) < settings.dims or 0 in fixed(size):
        sides = "H, W) with H and W" if settings.dims == 2 else "D, H, W) with D, H and W"
        raise ValueError(f"x must have shape (..., {sides} at least 1, got {tuple(x.shape)}")
    return _as_size(size, settings)


def check_weights(weights: Tensor, x: Tensor) -> None:
    """Whether a learnable layer's parameter can make filters for `x`."""
    if hasattr(weights, "device_mesh") and not hasattr(x, "device_mesh"):
        raise RuntimeError(
            "this layer's parameter is sharded, and FSDP gathers it only around the methods that it knows; "
            "call torch.distributed.fsdp.register_fsdp_forward_method(layer, 'inverse'), or 'adjoint'"
        )
    if weights.device != x.device:
        raise ValueError(f"the layer is on {weights.device} and its input on {x.device}; move one with .to()")


def are_equal(shape: Sequence[int], expected: Sequence[int]) -> bool:
    """Whether two shapes agree in this call. An exported graph is not restricted by the comparison."""
    if not is_portable_graph():
        return tuple(shape) == tuple(expected)
    with for_any_size((*shape, *expected)):
        return fixed(shape) == fixed(expected)


def as_size(size: Sequence[int], settings: Settings) -> Size:
    """The sides that a user gave."""
    if isinstance(size, (tuple, list)) and len(size) == settings.dims:
        if is_recording():
            return _as_size(tuple(size), settings)
        if type(size[0]) is type(size[1]) is type(size[-1]) is int and min(size) > 0:
            return tuple(size)
    if settings.dims == 2:
        return as_shape(size, "size")
    try:
        depth, height, width = map(operator.index, size)
    except (TypeError, ValueError):
        raise TypeError(f"with dims=3, size must be three integers (depth, height, width), got {size!r}") from None
    if min(depth, height, width) < 1:
        raise ValueError(f"size must be at least (1, 1, 1), got {(depth, height, width)}")
    return depth, height, width


def _as_size(size: Size, settings: Settings) -> Size:
    """In a graph, the sides stay free for a compact wavelet. Other filters are made for one size, which fixes them."""
    if not is_recording() or settings.is_compact():
        return size
    if is_portable_graph() and any(map(must_stay_free, size)):
        raise ValueError(FIXED_SIDES)
    return operator.index(size[0]), operator.index(size[1])


def check_coefficients(
    coeffs: Coefficients | Pair, size: Sequence[int] | None, settings: Settings
) -> tuple[list[Tensor], Size]:
    """The bands followed by the lowpass, and the size of the image that they make."""
    if not isinstance(coeffs, (Coefficients, tuple, list)) or len(coeffs) != 2:
        raise TypeError(f"coeffs must be Coefficients or a pair (low, bands), got {type(coeffs).__name__}")
    low, bands = coeffs[0], coeffs[1]
    if not isinstance(bands, (tuple, list)):
        raise TypeError(f"bands must be a list with a tensor for each level, got {type(bands).__name__}")
    if len(bands) != len(settings.wavelets):
        raise ValueError(f"the layer has {len(settings.wavelets)} levels, but got bands for {len(bands)}")
    if isinstance(coeffs, Coefficients):
        if coeffs._settings is not settings:
            _check_origin(coeffs._settings, settings)
        size = coeffs.size if size is None else size
    elif size is None:
        raise ValueError(
            f"a bare (low, bands) pair does not say how large the image is; pass size=x.shape[-{settings.dims}:]"
        )
    size = as_size(size, settings)
    _check_float(low, "low")
    (low_shape, band_shapes), paired = settings.shapes(size), settings.paired()
    batch, device, is_fixed = tuple(low.shape)[: -settings.dims], low.device, not is_portable_graph()
    parts = zip(_NAMES[: len(bands) + 1], (low, *bands), (low_shape, *band_shapes), (False, *paired), strict=True)
    for name, part, tail, is_paired in parts:
        _check_float(part, name)
        if not is_paired and part.is_complex() and any(paired):
            raise TypeError(
                f"{name} must be real, since a complex wavelet gives real images, got {part.dtype}; "
                f"for a complex image x, {_STACK_THE_PARTS}"
            )
        shape = (*batch, 2 * tail[0], *tail[1:]) if is_paired and has_both_parts(part, tail[0]) else (*batch, *tail)
        if not (part.shape == shape if is_fixed else are_equal(part.shape, shape)):
            raise ValueError(f"{name} has shape {tuple(part.shape)}, but an image of size {size} needs {shape}")
        if part.device != device:
            raise ValueError(f"{name} is on {part.device} and low on {device}; move them to one device")
    return [*bands, low], size


def has_both_parts(bands: Tensor, directions: int) -> bool:
    """Whether a complex level's subbands are given as `real_bands` gives them."""
    return not bands.is_complex() and bands.ndim >= 3 and fixed(bands.shape)[-3] == 2 * directions


def _check_origin(theirs: Settings, ours: Settings) -> None:
    if theirs.dims != ours.dims:
        raise ValueError(f"these coefficients were made with dims={theirs.dims}, and the layer has dims={ours.dims}")
    names = [("wavelet", a, b) for a, b in zip(theirs.wavelets, ours.wavelets, strict=False)]
    for name, a, b in [("mode", theirs.mode, ours.mode), *names]:
        if isinstance(a, str) and isinstance(b, str) and a != b:
            raise ValueError(
                f"these coefficients were made with {name}={a!r}, and the layer has {name}={b!r}; use their own layer "
                "or qdwt.reconstruct, or pass (low, bands) and size= to mix the two on purpose"
            )


def _check_float(x: Tensor, name: str) -> None:
    if not isinstance(x, Tensor):
        remedy = "torch.zeros_like gives an empty band" if x is None else "torch.as_tensor converts an array"
        raise TypeError(f"{name} must be a torch.Tensor, got {type(x).__name__}; {remedy}")
    if x.dtype not in _FLOATS and not x.is_complex():
        raise TypeError(f"{name} must be a floating-point or complex tensor, got {x.dtype}; convert it with .float()")
