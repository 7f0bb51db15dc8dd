"""Where tiles lie along one axis of an image."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

GRID = 32  # tiles are a multiple of this apart and long, so that all of them sample the image alike
BORDER = 16  # pixels added beyond the image's edge, at least
_OVERLAP = BORDER + 2 * GRID  # pixels of context where a tile meets another
_FADE = 16  # and how far either side of the joint the two are blended


class Span(NamedTuple):
    """A tile along one axis."""

    read: slice  # of the image
    added: tuple[int, int]  # mirrored pixels before and after that
    written: slice  # of the image

    @property
    def start(self) -> int:
        """Where the tile's first pixel would lie in the image."""
        return self.read.start - self.added[0]

    @property
    def length(self) -> int:
        return self.read.stop + self.added[1] - self.start

    @property
    def kept(self) -> slice:
        """The part of the tile that is written."""
        return slice(self.written.start - self.start, self.written.stop - self.start)

    @property
    def written_of_read(self) -> slice:
        """The part of what is read that is written."""
        return slice(self.written.start - self.read.start, self.written.stop - self.read.start)

    def outside(self, like: Tensor) -> Tensor:
        """1 at each mirrored pixel of the tile, and 0 elsewhere."""
        positions = torch.arange(self.start, self.start + self.length, device=like.device)
        return ((positions < self.read.start) | (positions >= self.read.stop)).to(like.dtype)

    def blend(self, length: int, like: Tensor) -> Tensor:
        """The weight of each written pixel. Those of all the tiles of an image of this `length` sum to 1."""
        first, last = self.written.start, self.written.stop
        positions = torch.arange(first, last, dtype=like.dtype, device=like.device) + 0.5
        rise = ((positions - first) / (2 * _FADE)).clamp_max(1.0) if first > 0 else torch.ones_like(positions)
        fall = ((last - positions) / (2 * _FADE)).clamp_max(1.0) if last < length else torch.ones_like(positions)
        return rise + fall - 1


def split(length: int, longest: int) -> Iterator[Span]:
    """Tiles of about equal length, at most `longest` without their margins."""
    step = _on_grid(length / math.ceil(length / longest))
    starts = range(0, max(length - _FADE, 1), step)  # a sliver at the end goes to the tile before it
    for start, stop in zip(starts, [*starts[1:], length], strict=True):
        first = start - (_OVERLAP if start > 0 else BORDER)
        last = first + _on_grid(stop + (_OVERLAP if stop < length else BORDER) - first)
        yield Span(
            read=slice(max(first, 0), min(last, length)),
            added=(max(-first, 0), max(last - length, 0)),
            written=slice(max(start - _FADE, 0), min(stop + _FADE, length)),
        )


def _on_grid(length: float) -> int:
    return math.ceil(length / GRID) * GRID
