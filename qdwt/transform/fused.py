"""The steps of `fold.py` for ordinary CPU tensors, by the optional kernel in `_fused.cpp`."""

import importlib
import math
from types import ModuleType
from typing import Any

import torch
from torch import Tensor

from qdwt.transform.plan import Level

try:  # after torch, so that the kernel shares its OpenMP threads
    kernel: ModuleType | None = importlib.import_module("qdwt.transform._fused")
except ImportError:
    kernel = None

_GRAIN = 1 << 13  # frequencies below which a second thread costs more than it saves
_PACKED_WIDTH = 16  # below this, `irfft2` is the quicker


def fold(spectrum: Tensor, filters: Tensor, level: Level) -> tuple[Tensor, Tensor]:
    """As `fold.fold`."""
    low = spectrum.new_empty(len(spectrum), *level.low_sources.shape)
    bands = spectrum.new_empty(len(spectrum), 6, *filters.shape[2:])
    _fold(spectrum, low, bands, filters, level, up=False)
    return low, bands


def unfold(low: Tensor, bands: Tensor, filters: Tensor, level: Level) -> Tensor:
    """As `fold.unfold`."""
    spectrum = low.new_empty(len(low), *level.sources.shape)
    _fold(spectrum, low, bands, filters, level, up=True)
    return spectrum


def to_space(spectrum: Tensor, width: int, twiddle: Tensor | None = None) -> Tensor:
    """As `fold.to_space`, but `spectrum` is overwritten."""
    if twiddle is not None:
        _pair_rows(spectrum, math.pi / width, packing=False)
    if width % 2 or width < _PACKED_WIDTH:
        return torch.fft.irfft2(spectrum, (spectrum.shape[-2], width))
    # torch's irfft2 transposes its data twice. Neighbouring samples, taken as one complex number, need no copy at all.
    _pair_rows(spectrum, 2 * math.pi / width, packing=True)
    pairs = torch.fft.ifft2(spectrum[..., :-1], norm="forward")
    return torch.view_as_real(pairs).flatten(-2).detach()  # autograd would forbid changing a view in place


def to_frequency(samples: Tensor, twiddle: Tensor | None = None) -> Tensor:
    """As `fold.to_frequency`."""
    spectrum = torch.fft.rfft2(samples).contiguous()
    if twiddle is not None:
        _pair_rows(spectrum, -math.pi / samples.shape[-1], packing=False)
    return spectrum


def _fold(spectrum: Tensor, low: Tensor, bands: Tensor, filters: Tensor, level: Level, *, up: bool) -> None:
    batch, (_, n, rows, columns) = len(spectrum), filters.shape
    shapes = (batch, *level.sources.shape), (batch, *level.low_sources.shape), (batch, 6, rows, columns)
    if (spectrum.shape, low.shape, bands.shape) != shapes:
        raise RuntimeError(f"the plan needs shapes {shapes}, got {(spectrum.shape, low.shape, bands.shape)}")
    image = spectrum.data_ptr(), level.sources.numel(), level.members.data_ptr(), level.sources.data_ptr()
    coarse = low.data_ptr(), level.low_sources.numel(), level.low_members.data_ptr(), level.low_sources.data_ptr()
    arguments = image, coarse, bands.data_ptr(), filters.data_ptr(), batch, rows * columns, n, up
    _call("fold", arguments, spectrum, low, bands, filters)


def _pair_rows(spectrum: Tensor, angle: float, *, packing: bool) -> None:
    *leading, rows, columns = spectrum.shape
    _call("pair_rows", (spectrum.data_ptr(), math.prod(leading), rows, columns, angle, packing), spectrum)


def _call(name: str, arguments: tuple[Any, ...], *tensors: Tensor) -> None:
    """Run a function of the kernel, which takes the addresses of `tensors` on trust."""
    dtype, threads = tensors[0].dtype, torch.get_num_threads() if tensors[0].numel() > _GRAIN else 1
    if not all(t.is_cpu and t.is_contiguous() and t.dtype == dtype for t in tensors):
        raise RuntimeError("the fused kernel needs contiguous CPU tensors of one dtype")
    getattr(kernel, name)(*arguments, dtype == torch.complex128, threads)
