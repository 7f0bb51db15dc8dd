"""Banks that were trained: small kernels added to a design, and projected back onto an exact bank."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qdwt.banks.archives import open_archive
from qdwt.banks.design import TightDesign
from qdwt.banks.geometry import Lattice
from qdwt.banks.orbits import Orbits
from qdwt.banks.projection import LEAST_FLOOR, Array, gram_schmidt, polar, product

RADIUS = 8
KERNEL_SHAPE = (7, 2 * RADIUS + 1, 2 * RADIUS + 1)
TUNED_VERSION = 1


@dataclass(frozen=True)
class Blank(TightDesign):
    """No filters at all: the base of a basis that its kernels alone define."""

    lattice = "quincunx"

    def solve(self, orbits: Orbits) -> np.ndarray:
        return np.zeros((7, *orbits.layout), complex)


@dataclass(frozen=True, eq=False, repr=False)
class Learned(TightDesign):
    """A trained FFT wavelet, as `QDWT.freeze` returns it. It reconstructs perfectly at every size.

    Args:
        base: the design that the training started from.
        kernels: real filter taps (7, 17, 17). They are added to its filters, and the sum is made tight again.

    >>> from qdwt.banks import Frame, shift_cancellation
    >>> kernels = np.random.default_rng(0).normal(0, 0.01, (7, 17, 17))
    >>> shift_cancellation(Learned(Frame(), kernels).build((32, 32))) < 1e-12
    True
    """

    base: TightDesign
    kernels: np.ndarray

    def __post_init__(self) -> None:
        kernels = np.array(self.kernels, dtype=np.float64)
        if kernels.shape != KERNEL_SHAPE:
            raise ValueError(f"kernels must have shape {KERNEL_SHAPE}, got {kernels.shape}")
        if not np.isfinite(kernels).all():
            raise ValueError("kernels must be finite, got NaN or infinity")
        kernels.flags.writeable = False
        object.__setattr__(self, "kernels", kernels)

    def __repr__(self) -> str:
        return f"Learned(base={self.base})"

    @property
    def lattice(self) -> Lattice:
        return self.base.lattice

    def solve(self, orbits: Orbits) -> np.ndarray:
        values = perturb(self.base.solve(orbits), self.kernels, *waves(orbits))
        if self.lattice == "quincunx":
            return gram_schmidt(values)
        return polar(values.T, LEAST_FLOOR).T


def waves(orbits: Orbits) -> tuple[np.ndarray, np.ndarray]:
    """exp(-i ω t) at each tap t, as (n, R, 17) and (n, 17, C): the two factors of a kernel's Fourier transform."""
    (w1, w2), taps = orbits.frequencies(), np.arange(-RADIUS, RADIUS + 1)
    return np.exp(-1j * w1 * taps), np.exp(-1j * taps[:, None] * w2)


def perturb(base: Array, kernels: Array, rows: Array, columns: Array, xp: Any = np) -> Array:
    """Filters (7, n, R, C) that are `base` plus `kernels`, given the `waves` of the same orbits. They are not exact."""
    return base + product(product(rows, (admissible(kernels, xp) + 0j)[:, None]), columns)


def admissible(kernels: Array, xp: Any) -> Array:
    """The kernels, corrected so that a constant image has zero bands.

    Each band must vanish at the origin, and the lowpass at π_2, π_4 and π_6: its four cosets need equal sums.
    """
    low, bands = kernels[0], kernels[1:]
    odd1, odd2 = (xp.ones_like(low).cumsum(axis) % 2 for axis in (0, 1))
    for coset in (odd1 * odd2, odd1 * (1 - odd2), (1 - odd1) * odd2, (1 - odd1) * (1 - odd2)):
        low = low + coset * (kernels[0].sum() / 4 - (low * coset).sum()) / coset.sum()
    return xp.concatenate([low[None], bands - bands.mean((1, 2))[:, None, None]])


def load_basis(path: Path) -> Learned:
    """The basis in a file that `scripts/train_tuned.py` wrote."""
    with open_archive(path, "basis") as stored:
        if (version := stored["version"].item()) != TUNED_VERSION:
            raise ValueError(f"it has version {version}, not {TUNED_VERSION}; reinstall qdwt")
        return Learned(Blank(), stored["kernels"])


@functools.cache
def tuned() -> Learned:
    """The orthonormal basis that was trained for sparsity: `wavelet="tuned"`."""
    return load_basis(Path(__file__).with_name("tuned.npz"))
