"""Small operations on images (B, C, H, W) that need no word from the device, and that every exporter knows."""

from collections.abc import Callable, Hashable

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from qdwt._torch.cache import cached
from qdwt._torch.indexing import mirror_index
from qdwt._torch.private import has_plain_memory, is_transformed
from qdwt._torch.tracing import can_be_read, is_recording

_SAFE_SIZES = (1e-19, 1e32)  # of an image in float32: its noise may be 1e-7 of that, and its sums far more


def has_values(tensor: Tensor) -> bool:
    """Whether Python can look at the values, if need be by waiting. It cannot while a graph is traced or captured."""
    if is_recording() or tensor.is_meta or type(tensor) not in (Tensor, nn.Parameter) or not has_plain_memory(tensor):
        return False
    backend = torch.get_device_module(tensor.device) if tensor.device.type in ("cuda", "xpu") else None
    return not getattr(backend, "is_current_stream_capturing", bool)()


def with_range(x: Tensor) -> Tensor:
    """Real images, in float64 if one of them lies near the ends of float32 and that can be seen without waiting."""
    if x.dtype not in (torch.float32, torch.bfloat16) or x.numel() == 0 or not can_be_read(x) or is_transformed():
        return x
    values = x.detach() if x.detach().sum().isfinite() else x.detach().nan_to_num(0.0, 0.0, 0.0)
    sizes = torch.maximum(values.amax((1, 2, 3)), -values.amin((1, 2, 3)))
    return x.double() if ((sizes > 0) & (sizes < _SAFE_SIZES[0]) | (sizes > _SAFE_SIZES[1])).any() else x


def constant(values: np.ndarray, like: Tensor) -> Tensor:
    """Small `values` in the dtype of `like`, on its device."""
    return kept(values, lambda: torch.as_tensor(values, device="cpu"), like)


def kept(key: Hashable | np.ndarray, build: Callable[[], Tensor], like: Tensor) -> Tensor:
    """The CPU tensor from `build`, in the dtype of `like` and on its device, where it stays for later calls."""
    if is_recording() or type(like) not in (Tensor, nn.Parameter):
        return build().to(like)
    dtype, device = like.dtype, like.device
    name = (key.tobytes(), key.shape) if isinstance(key, np.ndarray) else key
    return cached(("denoiser", name, dtype), device, lambda: build().to(device, dtype))


def mirror(x: Tensor, added: tuple[int, int], dim: int) -> Tensor:
    """Mirror x by `added` pixels before and after `dim`."""
    positions = torch.arange(-added[0], x.shape[dim] + added[1], device=x.device)
    return x.index_select(dim, mirror_index(positions, x.shape[dim]))


def smooth(x: Tensor) -> Tensor:
    """The mean of each 3×3 neighbourhood, or of as much of it as lies within the image."""
    if not can_be_read(x):  # one operator, for graphs and GPUs
        return F.avg_pool2d(x, 3, 1, 1, count_include_pad=False)
    return sum_of_nine(F.pad(x, (1, 1, 1, 1))) / sum_of_nine(F.pad(torch.ones_like(x[:1, :1]), (1, 1, 1, 1)))


def sum_of_nine(x: Tensor) -> Tensor:
    """Over each whole 3×3 neighbourhood. Sums of slices take a fraction of the time of `avg_pool2d` on the CPU."""
    x = x[:, :, :-2] + x[:, :, 1:-1] + x[:, :, 2:]
    return x[..., :-2] + x[..., 1:-1] + x[..., 2:]


def halve(x: Tensor) -> Tensor:
    """The mean of each 2×2 square of images with even sides."""
    if not can_be_read(x):
        return F.avg_pool2d(x, 2)
    x = x[:, :, 0::2] + x[:, :, 1::2]
    return (x[..., 0::2] + x[..., 1::2]) / 4


def enlarge(x: Tensor, factor: int) -> Tensor:
    return F.interpolate(x, (factor * x.shape[2], factor * x.shape[3]), mode="bilinear")


def fill_missing(x: Tensor) -> Tensor:
    """x with each NaN or infinity replaced by the mean of the nearest finite pixels, or by 0 if there is none."""
    if can_be_read(x) and x.sum().isfinite():
        return x
    known = x.isfinite()
    x = torch.where(known, x, 0)
    return torch.where(known, x, _coarser_guess(x, known.to(x.dtype)))


def _coarser_guess(sums: Tensor, weights: Tensor) -> Tensor:
    height, width = sums.shape[2:]
    if height == width == 1:
        return torch.zeros_like(sums)
    if height % 2 or width % 2:
        sums, weights = (F.pad(part, (0, width % 2, 0, height % 2)) for part in (sums, weights))
    sums, weights = F.avg_pool2d(sums, 2), F.avg_pool2d(weights, 2)
    means = torch.where(weights > 0, sums / weights.clamp_min(1e-12), _coarser_guess(sums, weights))
    return enlarge(means, 2)[..., :height, :width]
