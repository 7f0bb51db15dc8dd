"""Cutting images into overlapping tiles, and joining them again."""

import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import torch
from torch import Tensor

from qdwt.denoising.borders import extend, make_periodic
from qdwt.denoising.inputs import working_dtype

TILE = 1024  # the longest side of a tile, without its margins
_GRID = 32  # tiles start and end on the coarsest level's grid, so all of them sample the image alike
_BORDER = 16  # pixels added beyond the image's edge, at least
_OVERLAP = _BORDER + 2 * _GRID  # pixels of context where a tile meets another
_FADE = 16  # and how far either side of the joint the two are blended


class _Span(NamedTuple):
    """A tile along one axis."""

    read: slice  # of the image
    added: tuple[int, int]  # pixels before and after that
    kept: slice  # of the tile
    written: slice  # of the image
    weight: Tensor  # of each kept pixel; those of all tiles sum to 1


def remove_noise(find_noise: Callable[[Tensor], Tensor], x: Tensor, sigma: Tensor) -> Tensor:
    """Denoise x (B, C, H, W) with sigma (B,), about one full tile's pixels at a time.

    `find_noise` is given periodic tiles whose sides are multiples of 32 and whose noise level is 1.
    """
    result = x.clone()
    count = max(TILE**2 // math.prod(side + 2 * _BORDER for side in x.shape[2:]), 1)
    for start, rows, columns in product(range(0, len(x), count), *(_spans(side, x.device) for side in x.shape[2:])):
        images = slice(start, start + count)
        level = sigma[images].view(-1, 1, 1, 1)
        tiles = _in_sigmas(x[images, :, rows.read, columns.read].to(working_dtype(x)), level)
        tiles = make_periodic(extend(extend(tiles, rows.added, dim=2), columns.added, dim=3))
        noise = level * find_noise(tiles)[..., rows.kept, columns.kept]
        result[images, :, rows.written, columns.written] -= noise * (rows.weight[:, None] * columns.weight)
    return result


def _in_sigmas(x: Tensor, sigma: Tensor) -> Tensor:
    """x / sigma, less an offset that makes a flat image exactly 0."""
    limits = torch.finfo(x.dtype)  # a sigma below the resolution of x changes nothing, but could overflow here
    floor = (limits.eps * x.detach().abs().amax((1, 2, 3), keepdim=True)).clamp_min(limits.tiny**0.5)
    return (x - x[..., :1, :1].detach()) / torch.maximum(sigma, floor)


def _spans(length: int, device: torch.device) -> Iterator[_Span]:
    step = _on_grid(length / math.ceil(length / TILE))
    for start in range(0, length, step):
        stop = min(start + step, length)
        first = start - (_OVERLAP if start > 0 else _BORDER)
        last = first + _on_grid(stop + (_OVERLAP if stop < length else _BORDER) - first)
        added = max(-first, 0), max(last - length, 0)
        low, high = max(start - _FADE, 0), min(stop + _FADE, length)
        positions = torch.arange(low, high, device=device)
        weight = _past(positions, start, length) - _past(positions, stop, length)
        yield _Span(slice(max(first, 0), last), added, slice(low - first, high - first), slice(low, high), weight)


def _past(positions: Tensor, joint: int, length: int) -> Tensor:
    """0 before a joint and 1 after it, with a fade between unless the joint is the image's edge."""
    fade = _FADE if 0 < joint < length else 0.5
    return ((positions - joint + 0.5) / (2 * fade) + 0.5).clamp(0, 1)


def _on_grid(length: float) -> int:
    return math.ceil(length / _GRID) * _GRID
