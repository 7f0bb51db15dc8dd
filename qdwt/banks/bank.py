"""One level of filters on a grid, and its file."""

import operator
import os
from dataclasses import dataclass, field, replace

import numpy as np

from qdwt._files import atomic_write
from qdwt.banks.archives import open_archive
from qdwt.banks.geometry import BAND_ANGLES, Lattice, Shape, check_shape
from qdwt.banks.orbits import mirrored

#: A file's version says what it holds. Real banks stay at version 1, which every qdwt reads.
REAL_VERSION, COMPLEX_VERSION = 1, 2


@dataclass(frozen=True, eq=False, repr=False)
class FilterBank:
    """The filters of one level, lowpass first, as complex (1 + directions, H, W) arrays on the `numpy.fft.fft2` grid.

    An image's spectrum is multiplied by the conjugate of `analysis` and subsampled: the lowpass on the dyadic lattice,
    the bands on `lattice`. `synthesis` puts it together again. Both arrays are read-only copies.

    A real bank has six directions. One that `is_complex` has six or twelve, on the dyadic lattice: its bands keep their
    imaginary parts, and the image is the real part of what `synthesis` gives.

    >>> from qdwt import filter_bank
    >>> filter_bank("orthonormal", (16, 24))
    FilterBank(shape=(16, 24), lattice='quincunx')
    """

    analysis: np.ndarray
    synthesis: np.ndarray
    lattice: Lattice
    is_complex: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.is_complex, bool):
            raise TypeError(f"is_complex must be True or False, got {self.is_complex!r}")
        if self.is_complex and self.lattice != "dyadic":
            raise ValueError(f"a complex bank needs the lattice 'dyadic', got {self.lattice!r}")
        analysis = self._checked("analysis")
        synthesis = analysis if np.array_equal(self.synthesis, analysis) else self._checked("synthesis")
        if analysis.shape != synthesis.shape:
            raise ValueError(f"analysis and synthesis need the same shape, got {analysis.shape} and {synthesis.shape}")
        check_shape(analysis.shape[1:], self.lattice)
        object.__setattr__(self, "analysis", analysis)
        object.__setattr__(self, "synthesis", synthesis)

    def _checked(self, side: str) -> np.ndarray:
        given = getattr(self, side)
        is_immutable = type(given) is np.ndarray and type(given.base) is bytes  # as read from a file: banks share it
        filters = (np.asarray if is_immutable else np.array)(given, dtype=np.complex128, order="C")
        if filters.ndim != 3 or len(filters) - 1 not in (BAND_ANGLES if self.is_complex else [6]):
            raise ValueError(
                f"{side} must have shape (7, H, W), or (13, H, W) if is_complex, lowpass first; got {filters.shape}"
            )
        if not np.isfinite(filters).all():
            raise ValueError(f"{side} must be finite, got NaN or infinity")
        filters.flags.writeable = False
        return filters

    def __repr__(self) -> str:
        kind = f", directions={self.directions}, is_complex=True" if self.is_complex else ""
        return f"FilterBank(shape={self.shape}, lattice={self.lattice!r}{kind})"

    @property
    def shape(self) -> Shape:
        """(H, W): the size of the images that this bank splits."""
        return self.analysis.shape[1], self.analysis.shape[2]

    @property
    def directions(self) -> int:
        """The number of bands."""
        return len(self.analysis) - 1

    @property
    def angles(self) -> tuple[float, ...]:
        """The direction of each band, in degrees from the row frequency towards the column frequency."""
        return BAND_ANGLES[self.directions]

    def real_filters(self) -> tuple[np.ndarray, np.ndarray]:
        """The same bank as one of real wavelets: its analysis and its synthesis filters, one array twice if equal.

        A real bank gives its own arrays. A complex one gives the lowpass, and then for each band the two filters whose
        coefficients are its real and its imaginary part.

        >>> from qdwt.banks import ComplexFrame
        >>> ComplexFrame().build((16, 24)).real_filters()[0].shape
        (13, 16, 24)
        """
        if not self.is_complex:
            return self.analysis, self.synthesis
        analysis = split_parts(self.analysis)
        return analysis, analysis if self.synthesis is self.analysis else split_parts(self.synthesis)

    def coarser(self) -> "FilterBank":
        """The same filters for the next level, whose images have half the size: every other point of the grid.

        >>> from qdwt import filter_bank
        >>> filter_bank("frame", (16, 24)).coarser().shape
        (8, 12)
        """
        return replace(self, analysis=self.analysis[:, ::2, ::2], synthesis=self.synthesis[:, ::2, ::2])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the bank to exactly this path, atomically, as a versioned `.npz`."""
        version = COMPLEX_VERSION if self.is_complex else REAL_VERSION
        with atomic_write(path) as file:
            np.savez_compressed(
                file, version=version, lattice=self.lattice, analysis=self.analysis, synthesis=self.synthesis
            )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "FilterBank":
        """Read a file that `save` wrote. A damaged or foreign file, or one from a newer qdwt, raises `ValueError`."""
        with open_archive(path, "filter bank") as stored:
            version = operator.index(stored["version"].item())
            if version in (REAL_VERSION, COMPLEX_VERSION):
                lattice, is_complex = stored["lattice"].item(), version == COMPLEX_VERSION
                return cls(stored["analysis"], stored["synthesis"], lattice, is_complex=is_complex)
        raise ValueError(
            f"{path} has bank format version {version}, and this qdwt reads up to version {COMPLEX_VERSION}; "
            "a file from a newer qdwt needs an upgrade"
        )


def split_parts(filters: np.ndarray) -> np.ndarray:
    """From a lowpass and D complex bands' filters (1 + D, H, W) to those of their parts (1 + 2D, H, W).

    A coefficient is a product with the conjugate wavelet, so its imaginary part belongs to minus the wavelet's.
    """
    bands, conjugates = filters[1:], mirrored(filters[1:]).conj()
    parts = np.empty((1 + 2 * len(bands), *filters.shape[1:]), complex)
    parts[0], parts[1::2], parts[2::2] = filters[0], (bands + conjugates) / 2, 1j * (bands - conjugates) / 2
    return parts


def join_parts(parts: np.ndarray) -> np.ndarray:
    """The inverse of `split_parts`."""
    return np.concatenate([parts[:1], parts[1::2] - 1j * parts[2::2]])
