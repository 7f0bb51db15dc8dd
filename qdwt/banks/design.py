"""Designs: recipes that give a bank at any size."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from numbers import Real

import numpy as np

from qdwt.banks.bank import FilterBank, join_parts
from qdwt.banks.geometry import BAND_ANGLES, Lattice, Shape, check_shape
from qdwt.banks.orbits import Orbits


class _UsualAngles:
    """The default of `Design.angles`. It follows `directions`, and unlike a property lets a subclass assign its own."""

    def __get__(self, design: "Design | None", kind: "type[Design]") -> tuple[float, ...]:
        directions = (kind if design is None else design).directions
        if directions not in BAND_ANGLES:
            raise ValueError(f"a design's directions must be 6 or 12, got {directions!r}")
        return BAND_ANGLES[directions]


class Design(ABC):
    """A recipe for a bank. Make a subclass a frozen dataclass: layers with equal designs share their filters.

    Attributes:
        directions: the number of bands of the banks that it builds.
        is_complex: whether those bands are complex.
        angles: the direction of each, in degrees from the row frequency towards the column frequency.
    """

    directions: int = 6
    is_complex: bool = False
    angles = _UsualAngles()

    @property
    @abstractmethod
    def lattice(self) -> Lattice:
        """Where the bands are sampled. A plain class attribute will do."""

    @abstractmethod
    def build(self, shape: Shape) -> FilterBank:
        """The bank for images of this shape."""


class OrbitDesign(Design):
    """A design that is worked out orbit by orbit, so that the layers never need the whole bank."""

    @abstractmethod
    def pair(self, orbits: Orbits) -> tuple[np.ndarray, np.ndarray]:
        """`FilterBank.real_filters` on some orbits: the analysis and the synthesis side, each (1 + J, n, R, C)."""

    def build(self, shape: Shape) -> FilterBank:
        shape = check_shape(shape, self.lattice)
        real_bands = 2 * self.directions if self.is_complex else self.directions
        analysis = np.empty((1 + real_bands, *shape), complex)
        synthesis = analysis if isinstance(self, TightDesign) else np.empty_like(analysis)
        for block in Orbits.of(shape, self.lattice).blocks():
            for filters, values in zip((analysis, synthesis), self.pair(block), strict=True):
                block.put(filters, values)
        if self.is_complex:
            analysis, synthesis = join_parts(analysis), join_parts(synthesis)
        return FilterBank(analysis, synthesis, self.lattice, is_complex=self.is_complex)


class TightDesign(OrbitDesign):
    """A tight frame or an orthonormal basis: the same filters serve for analysis and synthesis."""

    @abstractmethod
    def solve(self, orbits: Orbits) -> np.ndarray:
        """The filters of the real wavelets on some orbits, complex (1 + J, n, R, C)."""

    def pair(self, orbits: Orbits) -> tuple[np.ndarray, np.ndarray]:
        values = self.solve(orbits)
        return values, values


def check_ranges(values: Mapping[str, object], **limits: tuple[float, float]) -> None:
    """Refuse the named values unless they are numbers within the given ranges."""
    for name, (least, most) in limits.items():
        value = values[name]
        if not isinstance(value, Real):
            raise TypeError(f"{name} must be a number, got {value!r}")
        if not least <= float(value) <= most:
            raise ValueError(f"{name} must be between {least:.4g} and {most:.4g}, got {value}")
