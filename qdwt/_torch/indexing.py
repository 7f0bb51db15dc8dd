"""Indexing beyond the ends of an axis, in ways that every exporter gets right."""

import torch
from torch import Tensor

from qdwt._torch.tracing import is_onnx_export


def wrap_index(position: Tensor, length: int) -> Tensor:
    """Which of `length` samples lies at each position of their endless repetition."""
    return position % (torch.zeros_like(position) + length)  # the ONNX exporter has no remainder by a free size


def mirror_index(position: Tensor, length: int) -> Tensor:
    """Which of `length` samples lies at each position of their endless symmetric extension."""
    position = wrap_index(position, 2 * length)
    return torch.minimum(position, 2 * length - 1 - position)


def add_at(x: Tensor, dim: int, index: Tensor, values: Tensor) -> Tensor:
    """`x.index_add` on one of the last two dimensions. Before opset 16, ONNX's scatter cannot add to an entry twice."""
    if not is_onnx_export():
        return x.index_add(dim, index, values)
    goes_to = (index.unsqueeze(1) == torch.arange(x.shape[dim], device=x.device)).to(x.dtype)
    return x + (values @ goes_to if dim % x.ndim == x.ndim - 1 else goes_to.T @ values)
