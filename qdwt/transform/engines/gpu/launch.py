"""The two operators as one launch each of a kernel in `kernels`, on the current device and stream."""

import functools
import importlib
from typing import Any

import torch
from torch import Tensor

from qdwt.transform.engines.gpu.level import Level

LANES = 128  # in a program, one for each thread
STRIP = 2048  # the orbits whose filters, at most 4 MB, stay in the cache while the whole batch goes by
MAX_STRIPS = 65535  # CUDA's limit on a grid's second axis

#: The images that a lane takes, by the members of an orbit and the dtype: as many as its registers hold.
IMAGES = {(4, torch.complex64): 4, (4, torch.complex128): 2, (8, torch.complex64): 2, (8, torch.complex128): 1}


def fold(level: Level, spectrum: Tensor, filters: Tensor, divisor: int) -> tuple[Tensor, Tensor]:
    low, bands = spectrum.new_empty(level.low_shape), spectrum.new_empty(level.bands_shape)
    _launch(_kernels().fold, level, (spectrum, filters, low, bands), divisor)
    return low, bands


def unfold(level: Level, low: Tensor, bands: Tensor, filters: Tensor, divisor: int) -> Tensor:
    spectrum = low.new_empty(level.image_shape)
    _launch(_kernels().unfold, level, (spectrum, filters, low, bands), divisor)
    return spectrum


def divide(level: Level, dtype: torch.dtype) -> tuple[tuple[int, int], int]:
    """The grid of programs, and the orbits in each of its strips."""
    _, _, rows, columns = level.filters_shape
    orbits = rows // level.cosets * columns
    strips = min(_parts(orbits, STRIP), MAX_STRIPS)
    strip = _parts(orbits, strips)
    return (_parts(strip * _parts(level.batch, IMAGES[level.members, dtype]), LANES), strips), strip


def _launch(kernel: Any, level: Level, tensors: tuple[Tensor, ...], divisor: int) -> None:
    dtype, device = tensors[0].dtype, tensors[0].device
    arrays = (torch.view_as_real(x.resolve_conj().resolve_neg().contiguous()) for x in tensors)
    grid, strip = divide(level, dtype)
    sizes = level.batch, level.height, level.width, level.bands_shape[1], divisor, strip
    kernel[grid](
        *arrays,
        *sizes,
        COSETS=level.cosets,
        PAIRED=level.paired,
        IMAGES=IMAGES[level.members, dtype],
        LANES=LANES,
        num_warps=LANES // _warp_size(device),
        enable_fp_fusion=True,  # Triton's default, of which it warns that it will change
    )


def _parts(total: int, size: int) -> int:
    return -(-total // size)


@functools.cache
def _kernels() -> Any:
    return importlib.import_module("qdwt.transform.engines.gpu.kernels")


@functools.cache
def _warp_size(device: torch.device) -> int:
    """The threads in a warp of `device`, which must be the current one."""
    from triton.runtime import driver

    return getattr(driver.active.get_current_target(), "warp_size", 32)
