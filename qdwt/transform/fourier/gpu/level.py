"""The sizes of what one level reads and writes."""

import functools
import math
from typing import NamedTuple

import torch
from torch import Tensor

from qdwt._triton.runtime import check_tensors


class Level(NamedTuple):
    """Made by `Level.of`, which works out the fields after `paired`."""

    batch: int
    height: int
    width: int
    members: int  # of an orbit: 4 on the dyadic lattice, 8 on the quincunx one
    bands: int  # real ones
    paired: bool  # whether the bands' spectra are the whole ones of complex bands, or the halves of real bands
    cosets: int  # how many frequencies of the lowpass an orbit holds
    band_width: int
    image_shape: tuple[int, ...]
    low_shape: tuple[int, ...]
    bands_shape: tuple[int, ...]
    filters_shape: tuple[int, ...]

    @staticmethod
    def of(batch: int | tuple[int, ...], height: int, width: int, members: int, bands: int, paired: bool) -> "Level":
        """`batch` may be several dimensions, which the shapes then keep."""
        leading = batch if isinstance(batch, tuple) else (batch,)
        cosets, rows = members // 4, height // 2
        is_sound = members in (4, 8) and bands >= 0 and not (paired and bands % 2)
        if not (is_sound and all(side > 0 and side % (2 * cosets) == 0 for side in (height, width))):
            raise RuntimeError(
                f"there is no such level: {height}×{width}, orbits of {members}, {bands} bands, {paired=}"
            )
        band_width = 2 * width // members
        columns = band_width // 2 + 1
        return Level(
            *(math.prod(leading), height, width, members, bands, paired, cosets, band_width),
            image_shape=(*leading, height, width // 2 + 1),
            low_shape=(*leading, rows, width // 4 + 1),
            bands_shape=(*leading, bands // 2, rows, band_width) if paired else (*leading, bands, rows, columns),
            filters_shape=(1 + bands, members, rows, columns),
        )

    def check(self, filters: Tensor, *spectra: tuple[Tensor, tuple[int, ...]]) -> None:
        """Raise unless the filters suit this level and each spectrum has its shape."""
        if (dtype := filters.dtype) not in (torch.complex64, torch.complex128):
            raise RuntimeError(f"the filters must be complex64 or complex128, got {dtype}")
        check_tensors(dtype, filters.device, (filters, self.filters_shape), *spectra)


def level_of(spectrum: Tensor, filters: Tensor, width: int, paired: bool) -> Level:
    """The level that `filters` make for images of this width. `spectrum` gives the batch."""
    count, members, rows, _ = filters.shape
    make = _remembered if type(spectrum) is Tensor else Level.of  # a fake tensor's sizes may be symbolic
    return make(tuple(spectrum.shape)[:-2], 2 * rows, width, members, count - 1, paired)


_remembered = functools.lru_cache(1024)(Level.of)
