"""Where the channels of feature maps (B, C, H, W), and of their subbands (B, C, J, h, w), lie in memory."""

from collections.abc import Sequence

import torch
from torch import Tensor


def is_channels_last(x: Tensor) -> bool:
    """Whether the channels of images (B, C, H, W) lie side by side. Bands are then in `torch.channels_last_3d`."""
    return x.shape[1] > 1 and x.stride(1) == 1 and not x.is_contiguous()


def laid_out(x: Tensor, channels_last: bool) -> Tensor:
    """Images or bands (B, C, ...), dense, with the channels last in memory or in their place."""
    return x.movedim(1, -1).contiguous().movedim(-1, 1) if channels_last else x.contiguous()


def empty(shape: Sequence[int], like: Tensor, dtype: torch.dtype, channels_last: bool) -> Tensor:
    """Memory for a result, as `laid_out` would have it."""
    return torch.empty(shape, dtype=dtype, device=like.device, memory_format=memory_format(shape, channels_last))


def memory_format(shape: Sequence[int], channels_last: bool) -> torch.memory_format:
    """torch's name for that layout."""
    if not channels_last:
        return torch.contiguous_format
    return torch.channels_last if len(shape) == 4 else torch.channels_last_3d
