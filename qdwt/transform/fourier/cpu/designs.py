"""The designs whose filters the C++ extension works out itself, which makes the first call at a size quick.

The code in `banks/` is their definition, and `kernel/designs/` follows it step by step.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from qdwt._torch.dtypes import COMPLEX
from qdwt.banks import ComplexFrame, Design, FilterBank, Frame, Orthonormal, Shannon
from qdwt.banks.frame import FRAME_PHASES
from qdwt.banks.learned import Blank, Learned, admissible
from qdwt.banks.orbits import Orbits
from qdwt.banks.shannon import BASIS_PHASES, with_origin
from qdwt.transform.fourier import cpu


class _Kind(IntEnum):
    """`Recipe::Design`."""

    FRAME, COMPLEX_6, COMPLEX_12, ORTHONORMAL, SHANNON, LEARNED_BASIS = range(6)


class _Recipe(NamedTuple):
    """As in `kernel/designs/recipe.h`."""

    kind: _Kind
    numbers: Sequence[float] | np.ndarray
    shifts: tuple[tuple[int, int, bool], ...]  # down, right, and whether the filter is imaginary


def tabulate(
    design: Design | FilterBank, orbits: Orbits, count: int, dtype: torch.dtype, prepared: bool
) -> Tensor | None:
    """The first `count` filters on all the orbits, complex (count, n, R, C), or else as `cpu.prepare` gives them.

    None if the extension does not know the design, or finds it singular.
    """
    if (recipe := _recipe(design)) is None:
        return None
    if not 1 <= count <= (len(recipe.shifts) or 7) or orbits != Orbits.of(orbits.shape, design.lattice):
        raise RuntimeError(f"{design} has no {count} filters on {orbits}")
    layout, numbers = (count, *orbits.layout), np.ascontiguousarray(recipe.numbers, np.float64)
    origin = with_origin(np.zeros((7, 8, 1, 1), complex), orbits)
    has_origin = recipe.kind in (_Kind.ORTHONORMAL, _Kind.SHANNON)
    result = cpu.room(1 if recipe.shifts else 2, layout, dtype) if prepared else cpu.empty(layout, COMPLEX[dtype])
    is_regular = cpu.kernel.tabulate(
        *(cpu.variant, dtype == torch.float64),
        *(recipe.kind, numbers.ctypes.data, recipe.shifts, origin.ctypes.data if has_origin else 0),
        *(orbits.shape, orbits.layout[0], count),
        *(cpu.lanes(dtype) if prepared else 0, result.data_ptr(), torch.get_num_threads()),
    )
    return result if is_regular else None


def _recipe(d: Design | FilterBank) -> _Recipe | None:
    """A subclass may solve in its own way, so only these very types have one."""
    if type(d) is Frame:
        return _Recipe(_Kind.FRAME, [d.ring, d.inward, d.slope, d.diagonal, d.outer], _real(FRAME_PHASES))
    if type(d) is ComplexFrame:
        shifts = (0, 0, False), *[(0, 0, False), (0, 0, True)] * d.directions
        return _Recipe(_Kind[f"COMPLEX_{d.directions}"], [d.cutoff, d.flatness, d.overlap, d.outer], shifts)
    if type(d) is Orthonormal:
        return _Recipe(_Kind.ORTHONORMAL, [d.ring, d.slope, d.diagonal, d.outer], _real(BASIS_PHASES))
    if type(d) is Shannon:
        return _Recipe(_Kind.SHANNON, [], _real(BASIS_PHASES))
    if type(d) is Learned and type(d.base) is Blank:
        return _Recipe(_Kind.LEARNED_BASIS, admissible(d.kernels, np), ())
    return None


def _real(phases: Sequence[tuple[int, int]]) -> tuple[tuple[int, int, bool], ...]:
    return tuple((down, right, False) for down, right in phases)
