"""Compactly supported tight frames: six directions in one small strided convolution."""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np

from qdwt.banks.compact_lattice import PARAMETERS, lattice_taps
from qdwt.banks.design import Design, TightDesign
from qdwt.banks.mirror_lattice import complex_lattice
from qdwt.banks.orbits import Orbits

#: Whether each filter of the complex frame's parity basis is even (1) or odd (-1) about its centre: (down, across).
PARITIES = ((1, 1),) * 5 + ((-1, 1),) * 3 + ((1, -1),) * 3 + ((-1, -1),) * 2


def _parity_basis() -> np.ndarray:
    """A band's taps are like exp(-i(au + bv)), whose parts are sums of products of a cosine or sine on each axis."""
    cos_cos, sin_cos, cos_sin, sin_sin = np.split(np.eye(len(PARITIES)), [5, 8, 11])

    def oblique(pair: int, sign: int) -> list[np.ndarray]:
        """One of two bands that are mirror images, with `sign` that of its row frequency a."""
        real, imaginary = cos_cos[3 + pair] - sign * sin_sin[pair], -sign * sin_cos[1 + pair] - cos_sin[1 + pair]
        return [real / np.sqrt(2), imaginary / np.sqrt(2)]

    down, across = [cos_cos[1], -sin_cos[0]], [cos_cos[2], -cos_sin[0]]
    rows = [cos_cos[0], *oblique(0, 1), *down, *oblique(0, -1), *oblique(1, -1), *across, *oblique(1, 1)]
    return _read_only(np.column_stack(rows))


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


#: The orthogonal matrix (13, 13) that takes the complex frame's taps to filters with those `PARITIES`.
TO_PARITY_BASIS = _parity_basis()


class CompactDesign(Design):
    """A wavelet that is given by a few filter taps, the same at every size."""

    lattice = "dyadic"

    @property
    @abstractmethod
    def taps(self) -> np.ndarray:
        """The real filters, read-only float64 (1 + J, n, n): the lowpass, then each band or its two parts.

        Coefficient [j, a, b] is the sum of taps[j, u, v] * image[2a + u - o, 2b + v - o], where o = n/2 - 1. A
        separable wavelet has only its lowpass and its highpass filter, (2, n).
        """

    @property
    def dual_taps(self) -> np.ndarray:
        """The taps whose adjoint is the inverse. For a tight frame they are `taps` itself."""
        return self.taps

    @property
    def centre(self) -> float:
        """The index among the taps on which the lowpass filter is centred. A complex frame's is between two."""
        return self.taps.shape[-1] // 2 - 1 + self.is_complex / 2

    @property
    def is_haar(self) -> bool:
        return False


class _DirectionalDesign(CompactDesign, TightDesign):
    """A tight frame with six directions."""

    def solve(self, orbits: Orbits) -> np.ndarray:
        (w1, w2), side = orbits.frequencies(), self.taps.shape[-1]
        offsets = np.arange(side) - (side // 2 - 1)
        return np.exp(-1j * w1 * offsets) @ (self.taps[:, None] / 2) @ np.exp(-1j * offsets[:, None] * w2)


@dataclass(frozen=True, eq=False, repr=False)
class Compact(_DirectionalDesign):
    """The real tight frame of 8×8 filter taps, with the six subbands of `Frame`: `wavelet="compact"`.

    One level is a convolution of stride 2 with `taps`, and its inverse is the transposed convolution.

    Args:
        parameters: 84 numbers that rotate the factors of the filters' lattice, as `QDWT.freeze` returns them after
            training. Zeros give the named wavelet, and any values give a tight frame.

    >>> Compact().taps.shape
    (7, 8, 8)
    >>> from qdwt.banks import shift_cancellation
    >>> shift_cancellation(Compact(np.linspace(-1, 1, 84)).build((32, 46))) < 1e-12
    True
    """

    parameters: np.ndarray = field(default_factory=lambda: np.zeros(PARAMETERS))

    def __post_init__(self) -> None:
        given = np.asarray(self.parameters)
        if given.dtype.kind not in "fiu":
            raise TypeError(f"parameters must be {PARAMETERS} real numbers, got values of type {given.dtype}")
        if given.shape != (PARAMETERS,):
            raise ValueError(f"parameters must have shape ({PARAMETERS},), got {given.shape}")
        if not np.isfinite(given).all():
            raise ValueError("parameters must be finite, got NaN or infinity")
        object.__setattr__(self, "parameters", _read_only(given.astype(np.float64) + 0.0))  # -0.0 becomes 0.0

    @cached_property
    def taps(self) -> np.ndarray:
        """The filters, read-only float64 (7, 8, 8), lowpass first. They are `conv2d`'s weights, with a padding of 3."""
        return _read_only(lattice_taps(self.parameters))

    @cached_property
    def _key(self) -> bytes:
        return self.parameters.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Compact) and type(other) is type(self) and other._key == self._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.parameters,)

    def __repr__(self) -> str:
        return f"Compact(<{PARAMETERS} parameters>)" if self.parameters.any() else "Compact()"


@dataclass(frozen=True)
class CompactComplex(_DirectionalDesign):
    """The complex tight frame of 14×14 filter taps, with the subbands of `ComplexFrame`: `wavelet="compact-complex"`.

    Its magnitudes are nearly shift-invariant. The filters are centred between samples, and a mirror only permutes them,
    so symmetric borders need no margin. They were trained to restore photographs by shrinkage.

    >>> CompactComplex().taps.shape
    (13, 14, 14)
    """

    is_complex = True

    @property
    def taps(self) -> np.ndarray:
        """The filters, read-only float64 (13, 14, 14): the lowpass, then each subband's real and imaginary part."""
        return _complex_taps()


@cache
def _complex_taps() -> np.ndarray:
    return _read_only(np.tensordot(TO_PARITY_BASIS.T, complex_lattice().taps(), 1))
