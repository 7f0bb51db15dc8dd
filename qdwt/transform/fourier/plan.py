"""Plans: the filters of a transform at one size, as the tensors that an engine reads."""

from collections.abc import Sequence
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
from qdwt.transform.call import Engine, place_on
from qdwt.transform.fourier import cpu
from qdwt.transform.fourier.cpu.designs import tabulate
from qdwt.transform.fourier.plain.undecimated import with_gains
from qdwt.transform.settings import Side, Wavelet, as_source

MAX_PIXELS = 1 << 30
_MAX_THREADS = 4  # for a design: part of each block's work holds the interpreter's lock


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
    engine: Engine,
    wavelets: Sequence[Wavelet],
    shape: Shape,
    decimate: bool,
    has_bands: bool,
    dtype: torch.dtype,
    device: torch.device,
) -> Plan:
    """The plan for real images of this (padded) shape, dtype and device."""
    levels = []
    for depth, wavelet in enumerate(wavelets):
        source, size = as_source(wavelet), (shape[0] >> depth, shape[1] >> depth)
        sides = _prepared_sides(engine, source, size, decimate, has_bands, dtype)
        sides = [static(side.to(device)) for side in sides]
        levels.append((sides[0], sides[-1]))
    return Plan(*zip(*levels, strict=True))


def build_start(wavelet: Wavelet, shape: Shape, dtype: torch.dtype, device: torch.device) -> Start:
    source = as_source(wavelet)
    base = _on_orbits(source, shape, dtype)[0]
    factors = [torch.from_numpy(array).to(base.dtype) for array in waves(Orbits.of(shape, source.lattice))]
    return Start(*(static(tensor.to(device)) for tensor in (base, *factors)))


def prepare_side(engine: Engine, side: Side, decimate: bool, filters: Tensor, width: int) -> Tensor:
    """What `engine` reads on one side of a level of this width, from that side's filters on the orbits."""
    if side == "lowpass":
        filters = filters[:1].clone()
    if side == "synthesis" and not decimate:  # the inverse is the mean over all the shifts of a lattice
        filters = with_gains(filters, -2)
    return engine.prepare(filters.contiguous(), width)


def _prepared_sides(
    engine: Engine, source: Design | FilterBank, shape: Shape, decimate: bool, has_bands: bool, dtype: torch.dtype
) -> list[Tensor]:
    """One level's analysis filters as `engine` reads them, and its synthesis filters if they differ."""
    if engine is cpu:  # whose extension writes the filters that it knows straight into its own layout
        count = _count(source) if has_bands else 1
        if (direct := tabulate(source, _orbits(source, shape), count, dtype, prepared=True)) is not None:
            return [direct]
    sides = _on_orbits(source, shape, dtype)
    first = prepare_side(engine, "analysis" if has_bands else "lowpass", decimate, sides[0], shape[1])
    if not has_bands or (decimate and len(sides) == 1):
        return [first]
    return [first, prepare_side(engine, "synthesis", decimate, sides[-1], shape[1])]


def _on_orbits(source: Design | FilterBank, shape: Shape, dtype: torch.dtype) -> list[Tensor]:
    """The analysis filters (1 + J, n, R, C) of one level's real wavelets, and the synthesis filters if they differ."""
    orbits, complex_type = _orbits(source, shape), np.complex128 if dtype == torch.float64 else np.complex64
    has_extension = cpu.available and place_on(torch.device("cpu")) == "cpu"
    if has_extension and (values := tabulate(source, orbits, _count(source), dtype, prepared=False)) is not None:
        return [values]
    if isinstance(source, OrbitDesign):
        sides = _solve(source, orbits, complex_type)
    else:
        analysis, synthesis = _bank(source, shape).real_filters()
        distinct = [analysis] if synthesis is analysis else [analysis, synthesis]
        sides = [np.ascontiguousarray(orbits.take(m), complex_type) for m in distinct]
    return [torch.from_numpy(side) for side in sides]


def _orbits(source: Design | FilterBank, shape: Shape) -> Orbits:
    if shape[0] * shape[1] > MAX_PIXELS:
        raise ValueError(f"an image of size {shape} is over 2**30 pixels; transform it in tiles")
    return Orbits.of(shape, source.lattice)


def _count(source: Design | FilterBank) -> int:
    """How many real wavelets a level has, with the lowpass."""
    return 1 + source.directions * (2 if source.is_complex else 1)


def _solve(design: OrbitDesign, orbits: Orbits, complex_type: type) -> list[np.ndarray]:
    """The filters of one side, or of both if they differ. Threads share the blocks, since NumPy lets them run."""
    layout = _count(design), *orbits.layout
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
