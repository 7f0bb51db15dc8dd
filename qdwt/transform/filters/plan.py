"""Plans: the filters of a transform at one size, as the tensors that an engine reads."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from qdwt._torch.private import static
from qdwt._torch.threads import in_thread
from qdwt.banks import Design, FilterBank, realness
from qdwt.banks.design import OrbitDesign, TightDesign
from qdwt.banks.geometry import Shape
from qdwt.banks.learned import waves
from qdwt.banks.orbits import Orbits
from qdwt.transform.settings import Wavelet, as_source

MAX_PIXELS = 1 << 30
_MAX_THREADS = 4  # for a design: part of each block's work holds the interpreter's lock

Prepare = Callable[[Tensor, int], Tensor]


class Plan(NamedTuple):
    """A tensor for each level, finest first. A tight bank has the same tensors on both sides."""

    analysis: tuple[Tensor, ...]
    synthesis: tuple[Tensor, ...]


class Start(NamedTuple):
    """What a learnable layer needs at its finest level: the arguments of `banks.learned.perturb`."""

    base: Tensor
    rows: Tensor
    columns: Tensor


def build_plan(
    wavelets: Sequence[Wavelet], shape: Shape, dtype: torch.dtype, device: torch.device, sides: tuple[Prepare, Prepare]
) -> Plan:
    """The plan for real images of this (padded) shape, dtype and device. `sides` has the way to prepare each side."""
    levels = []
    for depth, wavelet in enumerate(wavelets):
        height, width = shape[0] >> depth, shape[1] >> depth
        analysis, synthesis = _on_orbits(as_source(wavelet), (height, width), dtype)
        first = static(sides[0](torch.from_numpy(analysis), width).to(device))
        same = synthesis is analysis and sides[0] is sides[1]
        levels.append((first, first if same else static(sides[1](torch.from_numpy(synthesis), width).to(device))))
    return Plan(*zip(*levels, strict=True))


def build_start(wavelet: Wavelet, shape: Shape, dtype: torch.dtype, device: torch.device) -> Start:
    source = as_source(wavelet)
    base, _ = _on_orbits(source, shape, dtype)
    arrays = base, *waves(Orbits.of(shape, source.lattice))
    return Start(*(static(torch.from_numpy(array.astype(base.dtype, copy=False)).to(device)) for array in arrays))


def _on_orbits(source: Design | FilterBank, shape: Shape, dtype: torch.dtype) -> tuple[np.ndarray, np.ndarray]:
    """The analysis and the synthesis filters (1 + J, n, R, C) of one level's real wavelets."""
    if shape[0] * shape[1] > MAX_PIXELS:
        raise ValueError(f"an image of size {shape} is over 2**30 pixels; transform it in tiles")
    orbits, complex_type = Orbits.of(shape, source.lattice), np.complex128 if dtype == torch.float64 else np.complex64
    if isinstance(source, OrbitDesign):
        sides = _solve(source, orbits, complex_type)
    else:
        analysis, synthesis = _bank(source, shape).real_filters()
        distinct = [analysis] if synthesis is analysis else [analysis, synthesis]
        sides = [np.ascontiguousarray(orbits.take(m), complex_type) for m in distinct]
    return sides[0], sides[-1]


def _solve(design: OrbitDesign, orbits: Orbits, complex_type: type) -> list[np.ndarray]:
    """The filters of one side, or of both if they differ. Threads share the blocks, since NumPy lets them run."""
    layout = 1 + design.directions * (2 if design.is_complex else 1), *orbits.layout
    count = 1 if isinstance(design, TightDesign) else 2
    sides: list[np.ndarray] = [np.empty(layout, complex_type) for _ in range(count)]

    def fill(blocks: list[Orbits]) -> None:
        for block in blocks:
            for filters, values in zip(sides, design.pair(block), strict=False):
                filters[:, :, block.rows.start : block.rows.stop] = values

    blocks = list(orbits.blocks())
    threads = min(torch.get_num_threads(), _MAX_THREADS, len(blocks))
    others = [in_thread(partial(fill, blocks[first::threads])) for first in range(1, threads)]
    fill(blocks[::threads])
    for other in others:
        other.result()
    return sides


def _bank(source: Design | FilterBank, shape: Shape) -> FilterBank:
    bank = source if isinstance(source, FilterBank) else source.build(shape)
    if bank.shape != shape:
        raise ValueError(
            f"the bank has size {bank.shape}, but this input needs one of size {shape}; "
            f"build it with qdwt.filter_bank(wavelet, {shape}), or give the layer a name or a design"
        )
    for name in ("lattice", "directions", "is_complex"):
        if getattr(bank, name) != getattr(source, name):
            raise ValueError(
                f"{source} has {name}={getattr(source, name)!r}, but builds a bank with {getattr(bank, name)!r}; "
                f"set the design's {name} to match"
            )
    if bank is not source and (residual := realness(bank)) > 1e-5:
        raise ValueError(f"a layer needs real wavelets, but qdwt.banks.realness is {residual:.2g} for {source}")
    return bank
