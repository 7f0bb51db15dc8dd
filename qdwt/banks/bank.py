"""One level of filters on a grid, and its file."""

import os
import zipfile
import zlib
from dataclasses import dataclass
from tokenize import TokenError

import numpy as np

from qdwt._files import atomic_write
from qdwt.banks.geometry import Lattice, Shape, check_shape

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class FilterBank:
    """The seven filters of one level, lowpass first, as complex (7, H, W) arrays on the `numpy.fft.fft2` grid.

    An image's spectrum is multiplied by the conjugate of `analysis` and subsampled: the lowpass on the dyadic lattice,
    the bands on `lattice`. `synthesis` puts it together again. Both arrays are read-only copies.

    >>> from qdwt import filter_bank
    >>> filter_bank("orthonormal", (16, 24))
    FilterBank(shape=(16, 24), lattice='quincunx')
    """

    analysis: np.ndarray
    synthesis: np.ndarray
    lattice: Lattice

    def __post_init__(self) -> None:
        analysis = _checked(self.analysis, "analysis")
        synthesis = analysis if np.array_equal(self.synthesis, analysis) else _checked(self.synthesis, "synthesis")
        if analysis.shape != synthesis.shape:
            raise ValueError(f"analysis and synthesis need the same shape, got {analysis.shape} and {synthesis.shape}")
        check_shape(analysis.shape[1:], self.lattice)
        object.__setattr__(self, "analysis", analysis)
        object.__setattr__(self, "synthesis", synthesis)

    def __repr__(self) -> str:
        return f"FilterBank(shape={self.shape}, lattice={self.lattice!r})"

    @property
    def shape(self) -> Shape:
        """(H, W): the size of the images that this bank splits."""
        return self.analysis.shape[1], self.analysis.shape[2]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the bank to exactly this path, atomically, as a versioned `.npz`."""
        with atomic_write(path) as file:
            np.savez_compressed(
                file, version=FORMAT_VERSION, lattice=self.lattice, analysis=self.analysis, synthesis=self.synthesis
            )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "FilterBank":
        """Read a file that `save` wrote. A damaged or foreign file, or one from a newer qdwt, raises `ValueError`."""
        with open(path, "rb") as file:
            try:
                with np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
                    version = int(stored["version"])
                    if version == FORMAT_VERSION:
                        return cls(stored["analysis"], stored["synthesis"], stored["lattice"].item())
            except _DAMAGE as error:
                raise ValueError(f"{path} is damaged or is not a qdwt filter bank: {error}") from error
        raise ValueError(
            f"{path} has bank format version {version}, and this qdwt reads version {FORMAT_VERSION}; "
            "a file from a newer qdwt needs an upgrade"
        )


_DAMAGE = (zipfile.BadZipFile, zlib.error, TokenError, EOFError, OSError, RuntimeError, KeyError, TypeError, ValueError)


def _checked(filters: np.ndarray, name: str) -> np.ndarray:
    filters = np.array(filters, dtype=np.complex128, order="C")
    if filters.ndim != 3 or len(filters) != 7:
        raise ValueError(f"{name} must have shape (7, H, W), lowpass first, got {filters.shape}")
    if not np.isfinite(filters).all():
        raise ValueError(f"{name} must be finite, got NaN or infinity")
    filters.flags.writeable = False
    return filters
