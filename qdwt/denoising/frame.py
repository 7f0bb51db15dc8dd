"""The frame that both denoisers use. The shipped weights depend on it."""

from collections.abc import Sequence

import torch
from torch import Tensor

from qdwt.banks import Frame
from qdwt.denoising.tensors import kept
from qdwt.transform import QDWT

# Wider transitions than the default frame's make shorter wavelets, which leave less ringing around edges.
FRAME = Frame(ring=1, inward=0.3, slope=1 / 3, diagonal=2 / 3, outer=1)
LEVELS = 5
DIRECTIONS = 6
TRANSFORM = QDWT(LEVELS, FRAME)


def noise_gains(size: Sequence[int], like: Tensor) -> Tensor:
    """The standard deviation (levels, directions) of unit noise in each subband of a tile, as `like` is."""
    return kept(("gains", tuple(size)), lambda: torch.stack(list(TRANSFORM.noise_gains(size))), like)
