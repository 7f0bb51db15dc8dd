"""Designs: recipes that give a bank at any size."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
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


class TightDesign(Design):
    """A design that is its own dual and is worked out orbit by orbit, so the layers never need the whole bank."""

    @abstractmethod
    def solve(self, orbits: Orbits) -> np.ndarray:
        """The filters on some orbits, complex (7, n, R, C)."""

    def blocks(self, shape: Shape) -> Iterator[tuple[Orbits, np.ndarray]]:
        """The filters on all orbits, a few rows at a time."""
        return ((block, self.solve(block)) for block in Orbits.of(shape, self.lattice).blocks())

    def build(self, shape: Shape) -> FilterBank:
        shape = check_shape(shape, self.lattice)
        filters = np.empty((7, *shape), complex)
        for block, values in self.blocks(shape):
            block.put(filters, values)
        return FilterBank(filters, filters, self.lattice)


def check_widths(design: Design, **limits: tuple[float, float]) -> None:
    """Refuse a design whose named fields are not numbers within the given ranges."""
    for name, (least, most) in limits.items():
        value = getattr(design, name)
        if not isinstance(value, Real):
            raise TypeError(f"{name} must be a number, got {value!r}")
        if not least <= float(value) <= most:
            raise ValueError(f"{name} must be between {least:.4g} and {most:.4g}, got {value}")
