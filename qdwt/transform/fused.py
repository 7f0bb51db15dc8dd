"""`fold` and `unfold` for ordinary CPU tensors, by the optional kernel in `_fused.cpp`."""

import importlib
from types import ModuleType

import torch
from torch import Tensor

from qdwt.transform.plan import Level

try:  # after torch, so that the kernel shares its OpenMP threads
    kernel: ModuleType | None = importlib.import_module("qdwt.transform._fused")
except ImportError:
    kernel = None

_GRAIN = 1 << 13  # frequencies below which a second thread costs more than it saves


def fold(spectrum: Tensor, filters: Tensor, level: Level) -> tuple[Tensor, Tensor]:
    """As `fold.fold`."""
    low = spectrum.new_empty(len(spectrum), *level.low_sources.shape)
    bands = spectrum.new_empty(len(spectrum), 6, *filters.shape[2:])
    _apply(spectrum.contiguous(), low, bands, filters, level, up=False)
    return low, bands


def unfold(low: Tensor, bands: Tensor, filters: Tensor, level: Level) -> Tensor:
    """As `fold.unfold`."""
    spectrum = low.new_empty(len(low), *level.sources.shape)
    _apply(spectrum, low.contiguous(), bands.contiguous(), filters, level, up=True)
    return spectrum


def _apply(spectrum: Tensor, low: Tensor, bands: Tensor, filters: Tensor, level: Level, *, up: bool) -> None:
    batch, (_, n, rows, columns) = len(spectrum), filters.shape
    expected = (batch, *level.sources.shape), (batch, *level.low_sources.shape), (batch, 6, rows, columns)
    if (
        kernel is None
        or (spectrum.shape, low.shape, bands.shape) != expected
        or not spectrum.dtype == low.dtype == bands.dtype == filters.dtype
        or not (filters.is_cpu and filters.is_contiguous())
    ):
        raise RuntimeError("the fused kernel was given tensors that do not match its plan")
    kernel.apply(
        (spectrum.data_ptr(), level.sources.numel(), level.members.data_ptr(), level.sources.data_ptr()),
        (low.data_ptr(), level.low_sources.numel(), level.low_members.data_ptr(), level.low_sources.data_ptr()),
        bands.data_ptr(),
        filters.data_ptr(),
        batch,
        rows * columns,
        n,
        filters.dtype == torch.complex128,
        up,
        torch.get_num_threads() if spectrum.numel() > _GRAIN else 1,
    )
