"""Designs: recipes that give a bank at any size."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from numbers import Real

import numpy as np

from qdwt.banks.bank import FilterBank
from qdwt.banks.geometry import Lattice, Shape, check_shape
from qdwt.banks.orbits import Orbits


class Design(ABC):
    """A recipe for a bank. Make a subclass a frozen dataclass: layers with equal designs share their plans."""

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
        """The analysis and the synthesis filters on some orbits, each complex (7, n, R, C)."""

    def build(self, shape: Shape) -> FilterBank:
        shape = check_shape(shape, self.lattice)
        analysis = np.empty((7, *shape), complex)
        synthesis = analysis if isinstance(self, TightDesign) else np.empty_like(analysis)
        for block in Orbits.of(shape, self.lattice).blocks():
            for filters, values in zip((analysis, synthesis), self.pair(block), strict=True):
                block.put(filters, values)
        return FilterBank(analysis, synthesis, self.lattice)


class TightDesign(OrbitDesign):
    """A tight frame or an orthonormal basis, which is its own dual."""

    @abstractmethod
    def solve(self, orbits: Orbits) -> np.ndarray:
        """The filters on some orbits, complex (7, n, R, C)."""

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
