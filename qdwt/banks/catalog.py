"""The wavelets that have names."""

from collections.abc import Callable, Sequence
from functools import cache, partial

from qdwt.banks import separable
from qdwt.banks.bank import FilterBank
from qdwt.banks.biorthogonal import Biorthogonal
from qdwt.banks.compact import Compact, CompactComplex
from qdwt.banks.complex_frame import ComplexFrame
from qdwt.banks.design import Design
from qdwt.banks.frame import Frame
from qdwt.banks.geometry import check_shape
from qdwt.banks.learned import tuned
from qdwt.banks.orthonormal import Orthonormal
from qdwt.banks.shannon import Shannon

#: People train networks on coefficients, so the values behind a name never change. A better design gets a new name.
WAVELETS: dict[str, Callable[[], Design]] = {
    "shannon": Shannon,
    "orthonormal": Orthonormal,
    "frame": Frame,
    "biorthogonal": Biorthogonal,
    "tuned": tuned,
    "complex": ComplexFrame,
    "complex12": partial(ComplexFrame, directions=12),
    "compact": cache(Compact),
    "compact-complex": CompactComplex,
}


def as_design(wavelet: str | Design) -> Design:
    """The design that `wavelet` names or is. It may also be a `pywt.Wavelet`, or the name of one."""
    wavelet = separable.from_pywavelets(wavelet)
    if isinstance(wavelet, Design):
        return wavelet
    names = ", ".join(map(repr, WAVELETS)) + ", or a discrete wavelet of PyWavelets such as 'haar', 'db2' or 'bior4.4'"
    if not isinstance(wavelet, str):
        raise TypeError(f"wavelet must be a design such as qdwt.banks.Frame(), or one of {names}; got {wavelet!r}")
    if (design := WAVELETS[wavelet]() if wavelet in WAVELETS else separable.named(wavelet)) is None:
        raise ValueError(f"unknown wavelet {wavelet!r}; choose one of {names}")
    return design


def filter_bank(wavelet: str | Design, shape: Sequence[int]) -> FilterBank:
    """One level of filters for images of `shape`, whose sides are multiples of 2 for a frame and of 4 for a basis.

    >>> filter_bank("frame", (32, 48)).analysis.shape
    (7, 32, 48)
    """
    design = as_design(wavelet)
    return design.build(check_shape(shape, design.lattice))
