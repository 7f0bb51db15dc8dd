"""The transform of real images by an FFT wavelet: any batch and precision, as the routes take them."""

from collections.abc import Sequence

import torch
from torch import Tensor

from qdwt._torch.dtypes import COMPLEX
from qdwt._torch.private import fixed
from qdwt.banks.geometry import Shape
from qdwt.transform import routes
from qdwt.transform.fourier.call import Filters
from qdwt.transform.routes import chunks
from qdwt.transform.settings import Settings, Side


def to_parts(
    x: Tensor, size: Shape, settings: Settings, side: Side, kernels: Tensor | None, paired: Sequence[bool]
) -> list[Tensor]:
    """Each level's bands and then the lowpass, for images (..., H, W)."""
    filters, leading, dtype = Filters(settings, size, side, kernels), tuple(x.shape)[:-2], x.dtype
    if engine := routes.straight_engine([x], filters):
        return chunks.run_analysis(engine, x, filters.for_engine(engine, x), paired, filters.padding)
    (images,) = _as_batches([x], leading, dtype)
    return _from_batches(routes.for_filters(images, filters).apply(images, filters, paired), leading, dtype)


def to_images(parts: Sequence[Tensor], size: Shape, settings: Settings, side: Side, kernels: Tensor | None) -> Tensor:
    """The inverse of `to_parts` on the side "synthesis", and its adjoint on the side "analysis"."""
    filters, leading, dtype = Filters(settings, size, side, kernels), tuple(parts[-1].shape)[:-2], parts[-1].dtype
    if engine := routes.straight_engine(parts, filters):
        return chunks.run_synthesis(engine, parts, filters.for_engine(engine, parts[-1]), filters.padding)
    batches = _as_batches(parts, leading, dtype)
    return _from_batches([routes.for_filters(batches[-1], filters).apply_adjoint(batches, filters)], leading, dtype)[0]


# For a small image each operator costs as much as the transform, so these two skip whatever would change nothing.


def _as_batches(tensors: Sequence[Tensor], leading: tuple[int, ...], dtype: torch.dtype) -> Sequence[Tensor]:
    """With one dimension in place of the `leading` ones, and in at least single precision."""
    if len(leading) != 1:
        tensors = [x.flatten(0, len(leading) - 1) if leading else x[None] for x in tensors]
    if dtype not in COMPLEX:
        tensors = [x if x.is_complex() else x.float() for x in tensors]
    if 0 in fixed(leading):  # an empty batch has no FFT
        tensors = [torch.cat([x, x.new_zeros(1, *x.shape[1:])]) for x in tensors]
    return tensors


def _from_batches(tensors: Sequence[Tensor], leading: tuple[int, ...], dtype: torch.dtype) -> list[Tensor]:
    if 0 in fixed(leading):
        tensors = [x[:0] for x in tensors]
    if dtype not in COMPLEX:
        tensors = [x if x.is_complex() else x.to(dtype) for x in tensors]
    if len(leading) != 1:
        tensors = [x.reshape(*leading, *tuple(x.shape)[1:]) for x in tensors]
    return [x.contiguous() for x in tensors]
