"""What the host must know of one level, all of which follows from shapes and can be kept between calls."""

from collections.abc import Sequence
from typing import NamedTuple

import torch

from qdwt._torch.dtypes import COMPLEX
from qdwt.transform.compact.geometry import Axis, Edges


class Level(NamedTuple):
    batch: int
    channels: int
    dtype: torch.dtype
    device: torch.device
    taps_shape: tuple[int, ...]  # (filters, n, n), or separable (2, n), or a separable lowpass alone (1, n)
    paired: bool
    channels_last: bool
    depth: int | None  # of volumes, which have Haar's wavelet along it
    rows: Axis
    columns: Axis
    edges: Edges
    adds_mirrored: bool

    @property
    def taps(self) -> int:
        return self.taps_shape[-1]

    @property
    def is_separable(self) -> bool:
        return len(self.taps_shape) == 2

    @property
    def filters(self) -> int:
        """On one image or slice, with the lowpass."""
        return self.taps_shape[0] ** 2 if self.is_separable else self.taps_shape[0]

    @property
    def image_shape(self) -> tuple[int, ...]:
        depth = () if self.depth is None else (self.depth,)
        return self.batch, self.channels, *depth, self.rows.length, self.columns.length

    @property
    def low_shape(self) -> tuple[int, ...]:
        depth = () if self.depth is None else ((self.depth + 1) // 2,)
        return self.batch, self.channels, *depth, self.rows.outputs, self.columns.outputs

    @property
    def bands_shape(self) -> tuple[int, ...]:
        count = self.filters - 1 if self.depth is None or self.filters == 1 else 2 * self.filters - 1
        return self.batch, self.channels, count // 2 if self.paired else count, *self.low_shape[2:]

    @property
    def bands_dtype(self) -> torch.dtype:
        return COMPLEX[self.dtype] if self.paired else self.dtype

    def empty(self, shape: Sequence[int], dtype: torch.dtype) -> torch.Tensor:
        return torch.empty_strided(shape, self.strides(shape), dtype=dtype, device=self.device)

    def strides(self, shape: Sequence[int]) -> tuple[int, ...]:
        """Those of a result, which is dense, with the channels last in memory or in their place."""
        strides, stride, order = [0] * len(shape), 1, range(len(shape) - 1, -1, -1)
        for dim in [1, *order[:-2], 0] if self.channels_last else order:
            strides[dim] = stride
            stride = stride * torch.sym_max(shape[dim], 1)
        return tuple(strides)
