"""The steps of denoising a batch of real images: find out about each whole image, and then clean it tile by tile."""

import torch
from torch import Tensor

from qdwt._torch.precision import full_precision
from qdwt.denoising.model import Model
from qdwt.denoising.neighbours import REACH, WithNeighbours
from qdwt.denoising.tiling import tiles

_FEWEST_PLANES = 4  # of a stack that are cleaned at a time, since their neighbours have to be examined too


def remove_noise(model: Model, x: Tensor, sigma: Tensor | None, strength: float = 1.0) -> Tensor:
    """Denoise real images (B, C, H, W) with `model`, as many at a time as fill a tile. `sigma` is from `as_sigma`."""
    if x.shape[1] not in (1, 3):
        sigma = None if sigma is None else sigma[:, None].expand(-1, x.shape[1], -1, -1, -1).flatten(0, 1)
        return remove_noise(model, x.flatten(0, 1)[:, None], sigma, strength).view(x.shape)

    result, count = x.clone(), tiles.images_at_once(x)
    for start in range(0, len(x), count):
        chunk = slice(start, start + count)
        _clean(result[chunk], model, x[chunk], None if sigma is None else sigma[chunk], strength)
    return result


def remove_noise_across(model: Model, x: Tensor, sigma: Tensor | None, strength: float, kept: range) -> Tensor:
    """Likewise for the planes of one stack, each with the help of its neighbours. Only those `kept` are returned."""
    if x.shape[1] not in (1, 3):
        return torch.cat([remove_noise_across(model, one, sigma, strength, kept) for one in x.split(1, dim=1)], dim=1)

    result, count = x[kept.start : kept.stop].clone(), max(tiles.images_at_once(x), _FEWEST_PLANES)
    for start in range(0, len(kept), count):
        run = kept[start : start + count]
        read = slice(max(run.start - REACH, 0), run.stop + REACH)
        inner = slice(run.start - read.start, run.stop - read.start)
        _clean(result[start : start + count], model, x[read], None if sigma is None else sigma[read], strength, inner)
    return result


def _clean(
    result: Tensor, model: Model, x: Tensor, sigma: Tensor | None, strength: float, planes: slice | None = None
) -> None:
    """Denoise a copy of x in place; or, if x is a run of a stack, a copy of these `planes` of it."""
    factor = 2 - 1 / max(strength, 1)  # given more than twice the true sigma, a network starts to leave grain again
    with full_precision(x):
        findings = model.examine(x, sigma, factor)
        share = torch.full_like(findings.noise.unit, min(strength, 1))
        if sigma is None:
            share = share * model.may_be_noisy(x)
        finder = model if planes is None else WithNeighbours(model, planes, factor)
        tiles.subtract_noise(result, finder, x, findings, share, planes or slice(None))
