"""Leaving a part of each image out of a loss: its invalid pixels, and the margin that the transform adds.

Invalid pixels are filled smoothly, so that the mask has no edge. Then each coefficient counts by the valid share of its
*cell*, the block of pixels on which its wavelet is centred. The shares of a subband add up to the number of valid
pixels over the area of a cell, whatever the size and the mode.
"""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt._torch.indexing import wrap_index
from qdwt.transform.centroids import centroids
from qdwt.transform.matching import do_broadcast
from qdwt.transform.settings import Settings

Steps = tuple[int, ...]  # a number for each axis
Layout = tuple[tuple[Steps, tuple[Steps, ...]], ...]  # see `layout`


def checked_mask(mask: Tensor, like: Tensor, dims: int) -> Tensor:
    """`mask` at the full size of the images `like`. Its leading dimensions still broadcast."""
    if not isinstance(mask, Tensor) or mask.dtype != torch.bool:
        kind = mask.dtype if isinstance(mask, Tensor) else type(mask).__name__
        raise TypeError(f"mask must be a boolean tensor that is True where valid, such as weights > 0, got {kind}")
    if mask.ndim > like.ndim or not do_broadcast(mask.shape, like.shape, onto_second=True):
        raise ValueError(f"mask must broadcast to the images' shape {tuple(like.shape)}, got {tuple(mask.shape)}")
    return mask.expand(*mask.shape[:-dims], *like.shape[-dims:])


def filled(x: Tensor, valid: Tensor, levels: int, dims: int) -> Tensor:
    """`x` where it is `valid`. Elsewhere it goes on smoothly, for as far as wavelets of so many `levels` reach."""
    if x.is_complex():
        return torch.complex(filled(x.real, valid, levels, dims), filled(x.imag, valid, levels, dims))
    known, count = torch.where(valid, x, 0), valid.to(x.dtype)
    if levels < 0:
        axes = tuple(range(-dims, 0))
        return torch.where(valid, x, known.sum(axes, keepdim=True) / count.sum(axes, keepdim=True).clamp_min(1))
    known, count = (_pooled(y, (4,) * dims, (2,) * dims) for y in (known, count))  # windows overlap the mask's edge
    coarse = filled(known / count.clamp_min(4.0**-dims), count > 0, levels - 1, dims)
    mode = "bilinear" if dims == 2 else "trilinear"
    smooth = _on_planes(lambda planes: F.interpolate(planes, scale_factor=2.0, mode=mode), coarse, dims)
    for axis in range(-dims, 0):
        smooth = smooth.narrow(axis, 0, x.shape[axis])
    return torch.where(valid, x, smooth)


def spacings(settings: Settings) -> list[Steps]:
    """The sides of a cell in the decimated transform: for each level's subbands, and then for the lowpass."""
    levels, dims, stretch = len(settings.wavelets), settings.dims, 2 if settings.lattice == "quincunx" else 1
    return [*[(*[2 << level] * (dims - 1), stretch * (2 << level)) for level in range(levels)], (1 << levels,) * dims]


def layout(settings: Settings) -> Layout:
    """For each of those: the sides of a cell, and for each subband the index of the coefficient on the first cell."""
    levels, found = centroids(settings, roughly=True), []
    offsets = [level.offsets[1:] for level in levels] + [levels[-1].offsets[:1]]
    for level, (sides, bands) in enumerate(zip(spacings(settings), offsets, strict=True)):
        sides = sides if settings.decimate else (1,) * settings.dims
        origin = settings.scheme().origin(min(level, len(levels) - 1))
        firsts = np.round((np.subtract(sides, 1) / 2 - bands) / sides, 3).round().astype(int) + origin
        found.append((sides, tuple(map(tuple, firsts.tolist()))))
    return tuple(found)


def valid_shares(valid: Tensor, parts: Sequence[Tensor], cells: Layout) -> list[Tensor]:
    """The weight of each coefficient of `parts`, which have a dimension of subbands. `valid` holds ones and zeros."""
    shares = []
    for part, (sides, firsts) in zip(parts, cells, strict=True):
        dims, share = len(sides), _pooled(valid, sides, sides)
        padding = [n for axis in range(1, dims + 1) for n in (0, part.shape[-axis] - share.shape[-axis])]
        share = F.pad(share, padding)
        shares.append(torch.stack([_rolled(share, first) for first in firsts], -dims - 1))
    return shares


def _rolled(x: Tensor, steps: Steps) -> Tensor:
    """`torch.roll`, which an export would tie to one size."""
    for axis, step in enumerate(steps, -len(steps)):
        if step:
            x = x.index_select(axis, wrap_index(torch.arange(x.shape[axis], device=x.device) - step, x.shape[axis]))
    return x


def _pooled(x: Tensor, window: Steps, stride: Steps) -> Tensor:
    """The mean round each block of `stride` pixels, with zeros beyond the edges."""
    padding = [n for side, step in zip(window[::-1], stride[::-1], strict=True) for n in _padding(side, step)]
    pool = F.avg_pool2d if len(window) == 2 else F.avg_pool3d
    return _on_planes(lambda planes: pool(F.pad(planes, padding), window, stride), x, len(window))


def _padding(window: int, stride: int) -> tuple[int, int]:
    before = (window - stride) // 2
    return before, window - 1 - before


def _on_planes(function: Callable[[Tensor], Tensor], x: Tensor, dims: int) -> Tensor:
    y = function(x.reshape(-1, 1, *x.shape[-dims:]))
    return y.reshape(*x.shape[:-dims], *y.shape[-dims:])
