"""One call of a compact wavelet: its engines, and the taps that they read."""

import math
from collections.abc import Sequence
from typing import Any, Protocol, cast

import torch
from torch import Tensor

from qdwt._torch.cache import cached
from qdwt._torch.dtypes import working
from qdwt._torch.layout import is_channels_last
from qdwt._torch.precision import full_precision, product_dtype
from qdwt._torch.private import constant, materialised, static
from qdwt.banks.compact import CompactDesign
from qdwt.banks.compact_lattice import Anchor, lattice_taps, named_anchor
from qdwt.transform.call import Call, Engine, Place, place_for
from qdwt.transform.checks import check_weights
from qdwt.transform.compact import cpu, gpu, haar, noise, plain, undecimated
from qdwt.transform.compact.geometry import CompactScheme, Grid
from qdwt.transform.compact.volumes import Volumes
from qdwt.transform.settings import Side, Wavelet, as_source, remembered


class CompactEngine(Engine, Protocol):
    """It takes images (B, C, H, W) of any size, precision and strides, and its geometry is a `Grid` for each level.

    Results have the dtype of the input, or its complex twin. If the input `is_channels_last`, so are decimated ones.

    It prepares a level's taps (1 + J, n, n), or a separable wavelet's (2, n). The context is the fixed design that has
    them, so that an engine can use its structure. That is None for taps that are being learnt, and for a lowpass alone,
    (1, n, n) or (1, n). If its grids have a depth, it takes volumes (B, C, D, H, W), and its results are contiguous.
    """

    def supports(self, design: CompactDesign, grid: Grid, /) -> bool:
        """Whether this engine runs such a level, at any size."""

    def tap_gradient(self, x: Tensor, bands: Tensor, low: Tensor, grid: Grid, /) -> Tensor:
        """The gradient (1 + J, n, n) of ⟨(bands, low), one real level of x⟩ with respect to that level's taps."""


_FOR_IMAGES: dict[str, Any] = {  # only those that take learnt taps need `tap_gradient`
    **({"cpu": cpu} if cpu.available else {}),
    "gpu": gpu,
    "plain haar": haar,
    "plain": plain,
    "plain undecimated": undecimated,
}

#: A call goes to the first one that supports all its levels, among its place's and the plain ones.
ENGINES: dict[str, CompactEngine] = {
    name + kind: cast(CompactEngine, wrapped)
    for name, engine in _FOR_IMAGES.items()
    for kind, wrapped in (("", engine), (" volumes", Volumes(engine)))
}


class CompactCall(Call):
    """No taps depend on the size. A learnable layer's weights are its `rotations`."""

    FAMILY, SCHEME, ENGINES = "compact", CompactScheme, ENGINES

    def engine_for(self, place: Place) -> str:
        return _engine(place, tuple(self.settings.scheme()), *self.settings.wavelets)

    def filters(self, engine: str, like: Tensor) -> Sequence[Tensor]:
        wavelets = self.settings.wavelets
        if self.weights is not None:
            return [ENGINES[engine].prepare(self._learnt(like), None)] * len(wavelets)
        return _fixed(engine, self.side, working(like.dtype), like.device, *wavelets)

    def is_batch(self, like: Tensor) -> bool:
        return like.ndim == len(self.size) + 2

    def to_batches(self, tensors: Sequence[Tensor], like: Tensor) -> Sequence[Tensor]:
        if self.is_batch(like):
            return tensors
        count = like.ndim - len(self.size)
        leading = (1, 1, *like.shape[:count])
        return [x.reshape(math.prod(leading[:-1]), leading[-1], *x.shape[count:]) for x in tensors]

    def from_batches(self, tensors: Sequence[Tensor], like: Tensor) -> list[Tensor]:
        if self.is_batch(like):
            return list(tensors)
        return [x.reshape(*like.shape[: -len(self.size)], *x.shape[2:]) for x in tensors]

    def is_channels_last(self, batch: Tensor) -> bool:
        return self.settings.decimate and self.settings.dims == 2 and is_channels_last(batch)

    def stages(self, like: Tensor) -> list[tuple[list[Grid], list[Tensor]]]:
        """Each level is a stage, since the gradient of its taps needs its own input."""
        taps = self._learnt(like)
        return [([grid], [taps]) for grid in self.geometry]

    def prepare_learnt(self, engine: str, learnt: Sequence[Tensor]) -> list[Tensor]:
        return [ENGINES[engine].prepare(taps.detach(), None) for taps in learnt]

    def gradients(
        self, x: Tensor, parts: Sequence[Tensor], learnt: Sequence[Tensor], geometry: Sequence[Grid]
    ) -> list[Tensor]:
        """Autograd can follow the plain engine, as a second derivative needs."""
        engine = self.engine_for("plain" if torch.is_grad_enabled() else place_for([x, *parts]))
        x, bands, low = map(materialised, (x, *parts))
        return [ENGINES[engine].tap_gradient(x, bands, low, geometry[0])]

    def noise_energies(self) -> list[Tensor]:
        like = torch.empty(0, dtype=torch.float64, device="cpu")
        if self.weights is not None:
            return noise.energies([self._learnt(like)] * len(self.geometry), self.geometry)
        return noise.energies([like.new_tensor(_design(w).taps) for w in self.settings.wavelets], self.geometry)

    def _learnt(self, like: Tensor) -> Tensor:
        """The taps that the rotations make now, which all levels share."""
        assert self.weights is not None
        check_weights(self.weights, like)
        dtype = product_dtype(working(like.dtype), like.device)
        with full_precision(like):
            taps = lattice_taps(self.weights.to(dtype), torch, Anchor(*_anchor(dtype, like.device)))
        taps = taps.to(working(like.dtype))
        return taps[:1] if self.side == "lowpass" else taps


@remembered
def _engine(place: Place, scheme: tuple, *wavelets: Wavelet) -> str:
    levels = list(zip(map(_design, wavelets), CompactScheme(*scheme).geometry((1, 1, 1), "analysis"), strict=True))
    return next(
        name
        for name, engine in ENGINES.items()
        if name.startswith((place, "plain")) and all(engine.supports(*level) for level in levels)
    )


@remembered
def _are_tight(*wavelets: Wavelet) -> bool:
    return all(design.dual_taps is design.taps for design in map(_design, wavelets))


def _design(wavelet: Wavelet) -> CompactDesign:
    design = as_source(wavelet)
    assert isinstance(design, CompactDesign)
    return design


@constant
def _fixed(engine: str, side: Side, dtype: torch.dtype, device: torch.device, *wavelets: Wavelet) -> tuple[Tensor, ...]:
    side = "analysis" if side == "synthesis" and _are_tight(*wavelets) else side

    def prepare(wavelet: Wavelet) -> Tensor:
        design = _design(wavelet)
        taps = {"analysis": design.taps, "synthesis": design.dual_taps, "lowpass": design.taps[:1]}[side]
        context = None if side == "lowpass" else design
        return static(ENGINES[engine].prepare(torch.tensor(taps, dtype=dtype, device=device), context))

    def build() -> tuple[Tensor, ...]:
        distinct = {wavelet: prepare(wavelet) for wavelet in set(wavelets)}
        return tuple(distinct[wavelet] for wavelet in wavelets)

    return cached(("taps", engine, side, dtype, *wavelets), device, build)


@constant
def _anchor(dtype: torch.dtype, device: torch.device) -> tuple[Tensor, ...]:
    def build() -> tuple[Tensor, ...]:
        return tuple(static(torch.tensor(array, dtype=dtype, device=device)) for array in named_anchor())

    return cached(("anchor", dtype), device, build)
