"""Padding for the FFT wavelets and its adjoint, as one operator each, which makes one pass over the images."""

import torch
from torch import Tensor

from qdwt._triton import guard, runtime
from qdwt.banks.geometry import Shape
from qdwt.transform.fourier import geometry as borders

KERNELS = "qdwt.transform.fourier.gpu.border_kernels"
IMAGES = 4  # that a lane takes, so that they share its weights

#: A trial's images, and the size to which it extends them: on one axis by a few samples, and on one by several copies.
TRIAL = (5, 21, 3), (24, 16)


def pad(x: Tensor, padding: borders.Padding) -> Tensor:
    """`borders.pad`, for images (..., H, W). Adding zeros is one operator as it is."""
    size, padded, is_mirrored = padding
    if size == padded:
        return x
    batch = x.reshape(-1, *size)
    return (_extend(batch, *padded) if is_mirrored else borders.pad(batch, padding)).view(*x.shape[:-2], *padded)


def unpad(x: Tensor, padding: borders.Padding) -> Tensor:
    """The adjoint of `pad`."""
    size, padded, is_mirrored = padding
    if size == padded:
        return x
    batch = x.reshape(-1, *padded)
    return (_extend_adjoint(batch, *size) if is_mirrored else borders.unpad(batch, padding)).view(*x.shape[:-2], *size)


def launch_extend(x: Tensor, padded: Shape) -> Tensor:
    return _launch("extend", x, padded, x.shape[1:], padded)


def launch_extend_adjoint(x: Tensor, size: Shape) -> Tensor:
    return _launch("extend_adjoint", x, size, size, x.shape[1:])


def hold_trial(device: torch.device, dtype: torch.dtype) -> None:
    """Raise unless both kernels give the right results."""
    shape, padded = TRIAL
    x = torch.randn(shape, generator=torch.Generator("cpu").manual_seed(0), dtype=dtype, device="cpu")
    extended = borders.extend(x, padded)
    guard.compare("extend", launch_extend(x.to(device), padded), extended)
    result = launch_extend_adjoint(extended.to(device), shape[1:])
    guard.compare("extend_adjoint", result, borders.extend_adjoint(extended, shape[1:]))


def _launch(name: str, x: Tensor, made: Shape, size: tuple[int, ...], padded: tuple[int, ...]) -> Tensor:
    x, result = runtime.resolved(x), _allocate(x, *made)
    lanes = runtime.parts(x.shape[0], IMAGES) * made[0] * made[1]
    grid = (runtime.parts(lanes, runtime.LANES),)
    runtime.launch(KERNELS, name, grid, x, result, x.shape[0], *x.stride(), *size, *padded, IMAGES=IMAGES)
    return result


def _guarded_extend(x: Tensor, *padded: int) -> Tensor:
    return guard.run((hold_trial, x.device, x.dtype), launch_extend, borders.extend, x, padded)


def _guarded_extend_adjoint(x: Tensor, *size: int) -> Tensor:
    return guard.run(
        (hold_trial, x.device, x.dtype), launch_extend_adjoint, borders.extend_adjoint, x, size
    ).contiguous()


def _allocate(x: Tensor, height: int, width: int) -> Tensor:
    return x.new_empty(x.shape[0], height, width)


_SCHEMA = "(Tensor x, SymInt height, SymInt width) -> Tensor"
_extend = runtime.operator("extend" + _SCHEMA, _guarded_extend, _allocate)
_extend_adjoint = runtime.operator("extend_adjoint" + _SCHEMA, _guarded_extend_adjoint, _allocate)
