"""The filter taps that one call of a compact wavelet needs, for whichever engine comes to run it."""

import torch
from torch import Tensor

from qdwt._torch.cache import cached
from qdwt._torch.dtypes import working
from qdwt._torch.precision import full_precision
from qdwt._torch.private import constant, static
from qdwt.banks.compact import CompactDesign
from qdwt.banks.compact_lattice import Anchor, lattice_taps, named_anchor
from qdwt.banks.geometry import Shape
from qdwt.transform.checks import check_weights
from qdwt.transform.compact.geometry import Grid
from qdwt.transform.engines import CONVOLUTIONS
from qdwt.transform.settings import Settings, Side, Wavelet, as_source


class Taps:
    """One side of a compact transform. A learnable layer's taps depend on its `rotations`; none depend on the size."""

    def __init__(self, settings: Settings, size: Shape, side: Side, rotations: Tensor | None) -> None:
        self.settings, self.size, self.side, self.rotations = settings, size, side, rotations

    def grids(self) -> list[Grid]:
        """Where each level's taps fall."""
        grids = self.settings.grids(self.size)
        return [grid.for_inverse() for grid in grids] if self.side == "synthesis" else grids

    def for_engine(self, engine: str, like: Tensor) -> list[Tensor]:
        """Each level's taps as `engine` reads them, for real images with the dtype and device of `like`."""
        wavelets = self.settings.wavelets
        if self.rotations is not None:
            return [CONVOLUTIONS[engine].prepare(self.learnt(like), None)] * len(wavelets)
        return list(_fixed(engine, self.side != "lowpass", working(like.dtype), like.device, *wavelets))

    def learnt(self, like: Tensor) -> Tensor:
        """The taps that the rotations make now, which all levels share."""
        assert self.rotations is not None
        check_weights(self.rotations, like)
        dtype = working(like.dtype)
        with full_precision(like):
            taps = lattice_taps(self.rotations.to(dtype), torch, Anchor(*_anchor(dtype, like.device)))
        return taps[:1] if self.side == "lowpass" else taps


@constant
def _fixed(
    engine: str, has_bands: bool, dtype: torch.dtype, device: torch.device, *wavelets: Wavelet
) -> tuple[Tensor, ...]:
    def prepare(wavelet: Wavelet) -> Tensor:
        design = as_source(wavelet)
        assert isinstance(design, CompactDesign)
        taps = torch.tensor(design.taps if has_bands else design.taps[:1], dtype=dtype, device=device)
        return static(CONVOLUTIONS[engine].prepare(taps, design if has_bands else None))

    def build() -> tuple[Tensor, ...]:
        distinct = {wavelet: prepare(wavelet) for wavelet in set(wavelets)}
        return tuple(distinct[wavelet] for wavelet in wavelets)

    return cached(("taps", engine, has_bands, dtype, *wavelets), device, build)


@constant
def _anchor(dtype: torch.dtype, device: torch.device) -> tuple[Tensor, ...]:
    def build() -> tuple[Tensor, ...]:
        return tuple(static(torch.tensor(array, dtype=dtype, device=device)) for array in named_anchor())

    return cached(("anchor", dtype), device, build)
