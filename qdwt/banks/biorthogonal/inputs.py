"""The input of Algorithm 1: six dual band filters m̃_j = exp(-i η_j·ω) |m̃_j|, and a dual lowpass chosen by hand."""

from collections.abc import Sequence

import numpy as np
from numpy import pi

from qdwt.banks.biorthogonal.matrices import EveryOrbit, as_filters, inside_c0
from qdwt.banks.design import check_ranges
from qdwt.banks.geometry import SHIFTS, check_shape, grid
from qdwt.banks.orbits import Orbits
from qdwt.banks.windows import Phases, phase_factors, step, wedges

#: η_1 .. η_6 as the paper proposes them.
PAPER_PHASES = ((0, 0), (-1, 1), (0, 2), (1, 0), (0, -1), (0, 1))

SLOPE, DIAGONAL, RING = 1 / 3, 0.5, 0.3
#: A wider diagonal makes M̃ singular.
_RANGES = {"slope": (0, 1 / 3), "diagonal": (0, 0.5), "ring": (0, pi / 2), "edge": (0, 1)}


def shearlet_amplitudes(
    shape: Sequence[int], *, slope: float = SLOPE, diagonal: float = DIAGONAL, edge: float = 1.0
) -> np.ndarray:
    """|m̃_1| .. |m̃_6|, real (6, H, W): one wedge, its two shears and their reflections, all zero inside C_0.

    A grid point on a jump takes the value from one side, and its opposite the same, which keeps the wavelets real.

    Args:
        shape: (H, W), multiples of 4.
        slope: half the width of the transitions across the rays of slope ±1/3 and ±3, as a ratio of the frequencies.
        diagonal: the same across the diagonals. At 0 each wedge is cut off there; at `slope` it is an exact shear.
        edge: the height at the edge of C_0, from which the wedges rise to 1 over a quarter of π.

    >>> shearlet_amplitudes((16, 16))[:, 6, 0].round(6)
    array([0., 1., 0., 0., 0., 0.])
    """
    check_parameters(slope=slope, diagonal=diagonal, edge=edge)
    orbits = EveryOrbit.of(check_shape(shape, "quincunx"), "quincunx")
    amplitudes = np.empty((6, *orbits.shape))
    orbits.put(amplitudes, ring_wedges(orbits, slope, diagonal))
    rise = step(np.abs(grid(orbits.shape)).max(0) - 5 * pi / 8, pi / 8)
    return (edge + (1 - edge) * rise) * amplitudes


def with_phases(amplitudes: np.ndarray, phases: Phases = PAPER_PHASES) -> np.ndarray:
    """m̃_j = exp(-i η_j·ω) |m̃_j|, complex (6, H, W), from amplitudes (6, H, W) and six integer pairs η_j.

    The phases are the paper's unless given. Even amplitudes give real wavelets.

    >>> complex(with_phases(shearlet_amplitudes((16, 16)))[1, 4, 0].round(6))
    1j
    """
    amplitudes = as_filters(amplitudes, "amplitudes", (6,), "dyadic")
    return amplitudes * phase_factors(*grid(amplitudes.shape[1:]), _as_phases(phases).tolist())


def phase_conditions(phases: Phases = PAPER_PHASES) -> dict[str, bool]:
    """Whether η_1 .. η_6 meet each of the paper's necessary conditions: "c1.1", "c1.2" and "origin".

    >>> phase_conditions()
    {'c1.1': True, 'c1.2': True, 'origin': True}
    """
    eta = _as_phases(phases)
    rising = int((eta[0] - eta[5]) @ SHIFTS[1]) % 4  # (η_1 - η_6)·π_1, in quarter turns
    falling = int((eta[2] - eta[3]) @ SHIFTS[3]) % 4  # (η_3 - η_4)·π_3
    return {"c1.1": rising != 0, "c1.2": falling != 0, "origin": rising != 2 or falling != 2}


def tensor_lowpass(shape: Sequence[int], *, ring: float = RING, narrow: bool = False) -> np.ndarray:
    """A separable dual lowpass m̃_0, real (H, W), that falls from 1 to 0 over 2 × `ring` radians along each axis.

    The wide form is half-way down at the edge of C_0. The narrow form reaches 0 one sample beyond that edge, so the
    primal lowpass 1/m̃_0 grows without bound as the grid is refined: it is for pictures, not for transforms.

    >>> tensor_lowpass((8, 8))[0].round(3)
    array([1.   , 1.   , 0.707, 0.   , 0.   , 0.   , 0.707, 1.   ])
    """
    check_parameters(ring=ring)
    shape = check_shape(shape, "quincunx")

    def profile(w: np.ndarray, n: int) -> np.ndarray:
        end = pi / 2 + (2 * pi / n if narrow else ring)
        width = min(ring, end / 2)  # the origin stays at 1
        return step(end - width - abs(w), width)

    w1, w2 = grid(shape)
    return profile(w1, shape[0]) * profile(w2, shape[1])


def ring_wedges(orbits: Orbits, slope: float, diagonal: float) -> np.ndarray:
    """The wedges outside C_0. They stay sharp at the edge of the square, or M̃ would be singular near (π/2, π)."""
    w1, w2 = orbits.nudged(orbits.side())  # on a jump, take the limit from one side
    return wedges(w1, w2, slope=slope, diagonal=diagonal, outer=0) * ~inside_c0(w1, w2)


def check_parameters(**values: float) -> None:
    """Refuse widths and heights outside their ranges."""
    check_ranges(values, **{name: _RANGES[name] for name in values})


def _as_phases(phases: Phases) -> np.ndarray:
    eta = np.asarray(phases)
    if eta.shape != (6, 2) or eta.dtype.kind not in "iu":
        raise ValueError(f"phases must be six pairs of integers, such as {PAPER_PHASES}, got {phases!r}")
    return eta.astype(int)
