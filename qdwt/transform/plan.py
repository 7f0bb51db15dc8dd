"""Plans: the filters and index tables of a transform at one size, as tensors."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from qdwt.banks import FilterBank, realness
from qdwt.banks.catalog import as_design
from qdwt.banks.design import OrbitDesign, TightDesign
from qdwt.banks.geometry import Shape
from qdwt.banks.learned import waves
from qdwt.banks.orbits import Orbits
from qdwt.transform.settings import Wavelet
from qdwt.transform.tracing import static


class Level(NamedTuple):
    """One level, for H × W images. It has R × C orbits of n members: R = H/2, and C is a band's width // 2 + 1.

    A half spectrum holds the first n/2 members of each orbit, and the mirror images of the others.
    """

    analysis: Tensor  # (7, n, R, C): m_j(ω + π_k)
    synthesis: Tensor
    members: Tensor  # (n, R, C): where each member lies in the flattened half spectrum
    sources: Tensor  # (H, W/2 + 1): the reverse, as an index into the flattened members
    low_members: Tensor  # the same two for the lowpass's half spectrum, where an orbit has n/4 members
    low_sources: Tensor
    rows: Tensor  # (n, R, 17) and (n, 17, C): the Fourier transform of a learnable kernel
    columns: Tensor
    twiddle: Tensor | None  # a basis's (2, C): (1 ± t) / 2, where t shifts a row of a band by half a sample
    tiled: Tensor  # empty if decimated: the finest half spectrum, as an index into the members and their conjugates

    def with_filters(self, filters: Tensor) -> "Level":
        """This level with other filters, which are their own duals, and in their precision."""
        indices = self.members, self.sources, self.low_members, self.low_sources
        twiddle = None if self.twiddle is None else self.twiddle.to(filters.dtype)
        return Level(filters, filters, *indices, self.rows, self.columns, twiddle, self.tiled)


Plan = tuple[Level, ...]


def build_plan(
    wavelets: tuple[Wavelet, ...], shape: Shape, decimate: bool, dtype: torch.dtype, device: torch.device
) -> Plan:
    """The levels for real images of this (padded) shape, dtype and device."""
    if shape[0] * shape[1] > 1 << 30:  # the indices have 32 bits
        raise ValueError(f"an image of size {shape} is over 2**30 pixels; transform it in tiles")
    complex_type = np.complex128 if dtype == torch.float64 else np.complex64

    def tensor(array: np.ndarray) -> Tensor:
        array = array.astype(complex_type if array.dtype.kind == "c" else np.int32, copy=False)
        return static(torch.from_numpy(array).to(device))

    plan = []
    for depth, wavelet in enumerate(wavelets):
        height, width = shape[0] >> depth, shape[1] >> depth
        orbits, analysis, synthesis = _filters(wavelet, (height, width), complex_type)
        rows, columns = orbits.indices()
        cosets = len(rows) // 4
        members, sources = _locate(rows, columns, (height, width))
        low_members, low_sources = _locate(rows[:cosets], columns[:cosets], (height // 2, width // 2))
        row_waves, column_waves = waves(orbits)
        twiddle = (1 + np.outer((1, -1), np.exp(4j * np.pi / width * columns[0]))) / 2
        filters = tensor(analysis)
        level = Level(
            analysis=filters,
            synthesis=filters if synthesis is analysis else tensor(synthesis),
            members=tensor(members),
            sources=tensor(sources),
            low_members=tensor(low_members),
            low_sources=tensor(low_sources),
            rows=tensor(row_waves),
            columns=tensor(column_waves),
            twiddle=tensor(twiddle) if orbits.lattice == "quincunx" else None,
            tiled=tensor(np.empty(0, int) if decimate else _tile(sources, members.size, (height, width), shape)),
        )
        plan.append(level)
    return tuple(plan)


def _filters(wavelet: Wavelet, shape: Shape, dtype: type[np.complexfloating]) -> tuple[Orbits, np.ndarray, np.ndarray]:
    """The orbits of a level, and the analysis and the synthesis filters on them."""
    source = wavelet if isinstance(wavelet, FilterBank) else as_design(wavelet)
    orbits = Orbits.of(shape, source.lattice)
    if isinstance(source, OrbitDesign):
        sides = [np.empty((7, *orbits.layout), dtype) for _ in range(1 if isinstance(source, TightDesign) else 2)]
        for block in orbits.blocks():
            for filters, values in zip(sides, source.pair(block), strict=False):
                filters[:, :, block.rows.start : block.rows.stop] = values
        return orbits, sides[0], sides[-1]
    bank = source if isinstance(source, FilterBank) else source.build(shape)
    if bank.shape != shape:
        raise ValueError(
            f"the bank has size {bank.shape}, but this input needs one of size {shape}; "
            f"build it with qdwt.filter_bank(wavelet, {shape}), or give the layer a name or a design"
        )
    if bank is not source and (residual := realness(bank)) > 1e-5:
        raise ValueError(f"a layer needs real wavelets, but qdwt.banks.realness is {residual:.2g} for {source}")
    distinct = [bank.analysis] if bank.synthesis is bank.analysis else [bank.analysis, bank.synthesis]
    sides = [np.ascontiguousarray(orbits.take(m), dtype) for m in distinct]
    return orbits, sides[0], sides[-1]


def _locate(rows: np.ndarray, columns: np.ndarray, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """Each member's place in a half spectrum, and for each place the first member that lies there."""
    height, width = shape
    sign = np.where(2 * np.arange(len(rows)) < len(rows), 1, -1)[:, None, None]
    members = (sign * rows % height) * (width // 2 + 1) + sign * columns % width
    sources = np.empty((height, width // 2 + 1), int)
    for k in reversed(range(len(members))):
        sources.reshape(-1)[members[k]] = np.arange(members[k].size).reshape(members[k].shape) + k * members[k].size
    return members, sources


def _tile(sources: np.ndarray, count: int, shape: Shape, finest: Shape) -> np.ndarray:
    """m(2^depth ω) on the finest half spectrum, as an index into the `count` members followed by their conjugates."""
    rows, columns = np.arange(finest[0])[:, None] % shape[0], np.arange(finest[1] // 2 + 1) % shape[1]
    sign = np.where(columns > shape[1] // 2, -1, 1)
    member = sources[sign * rows % shape[0], sign * columns % shape[1]]
    return member + count * ((member >= count // 2) != (sign < 0))
