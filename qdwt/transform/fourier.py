"""The transform of real images by an FFT wavelet: any batch and precision, as the routes take them."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from qdwt._torch.dtypes import working
from qdwt.banks.geometry import Shape
from qdwt.transform import routes
from qdwt.transform.filters import Filters
from qdwt.transform.settings import Settings, Side


def analyse(
    x: Tensor, size: Shape, settings: Settings, side: Side, kernels: Tensor | None, paired: Sequence[bool]
) -> list[Tensor]:
    """Each level's bands and then the lowpass, for images (..., H, W)."""
    filters, images = Filters(settings, size, side, kernels), _as_batch(x, 2)
    parts = routes.for_filters(images, filters).analyse(images, filters, paired)
    return [_from_batch(part, x.shape[:-2], x.dtype) for part in parts]


def synthesise(parts: Sequence[Tensor], size: Shape, settings: Settings, side: Side, kernels: Tensor | None) -> Tensor:
    """The inverse of `analyse` on the side "synthesis", and its adjoint on the side "analysis"."""
    filters, (*levels, low) = Filters(settings, size, side, kernels), parts
    batches = [*(_as_batch(bands, 3) for bands in levels), _as_batch(low, 2)]
    images = routes.for_filters(batches[-1], filters).synthesise(batches, filters)
    return _from_batch(images, low.shape[:-2], low.dtype)


def _as_batch(x: Tensor, dims: int) -> Tensor:
    """`x` with one dimension before its last `dims`, in at least single precision."""
    x = x.reshape(math.prod(x.shape[:-dims]), *x.shape[-dims:])
    x = x if x.is_complex() else x.to(working(x.dtype))
    return torch.cat([x, x.new_zeros(1, *x.shape[1:])]) if x.shape[0] == 0 else x  # an empty batch has no FFT


def _from_batch(x: Tensor, leading: Sequence[int], dtype: torch.dtype) -> Tensor:
    x = x[:0] if math.prod(leading) == 0 else x
    return (x if x.is_complex() else x.to(dtype)).reshape(*leading, *x.shape[1:]).contiguous()
