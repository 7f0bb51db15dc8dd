"""What defines a transform, checked once, and the sizes that follow from it."""

import functools
import itertools
import operator
from collections.abc import Sequence
from typing import Literal, NamedTuple

from qdwt._torch.private import constant
from qdwt.banks import Design, FilterBank, identity_summation, realness, shift_cancellation
from qdwt.banks.catalog import as_design
from qdwt.banks.geometry import Lattice, Shape, period
from qdwt.transform.borders import padded_length

Mode = Literal["periodic", "symmetric"]
Wavelet = str | Design | FilterBank

_ALWAYS_ALLOWED_LEVELS = 8  # beyond this, padding a small image would take gigabytes


class Settings(NamedTuple):
    """A transform's definition. It holds no tensor, so it is cheap to copy, compare and pickle."""

    wavelets: tuple[Wavelet, ...]  # one for each level, finest first
    lattice: Lattice
    mode: Mode
    decimate: bool
    learnable: bool

    def padded(self, size: Shape) -> Shape:
        """The size to which an image is extended before it is transformed."""
        levels = len(self.wavelets)
        most = max(_ALWAYS_ALLOWED_LEVELS, min(size).bit_length())
        if levels > most:
            raise ValueError(f"levels={levels} is too many for an image of size {size}; use at most {most}")
        unit = period(self.lattice) << (levels - 1)
        margin = 4 << levels if self.mode == "symmetric" else 0
        return padded_length(size[0], unit, margin), padded_length(size[1], unit, margin)

    def shapes(self, size: Shape) -> tuple[Shape, list[tuple[int, int, int]]]:
        """The last two dimensions of the lowpass, and the last three of the bands at each level."""
        (height, width), levels, directions = self.padded(size), len(self.wavelets), _directions(*self.wavelets)
        if not self.decimate:
            return (height, width), [(count, height, width) for count in directions]
        rows, columns = height // 2, width // period(self.lattice)
        bands = [(count, rows >> level, columns >> level) for level, count in enumerate(directions)]
        return (height >> levels, width >> levels), bands

    def paired(self) -> tuple[bool, ...]:
        """For each level, whether its bands are complex: pairs of real ones."""
        return _paired(*self.wavelets)


def as_source(wavelet: Wavelet) -> Design | FilterBank:
    """What knows a wavelet's filters, lattice and directions."""
    if isinstance(wavelet, str):
        return _named(wavelet)
    return wavelet if isinstance(wavelet, FilterBank) else as_design(wavelet)


@functools.cache  # every call of a layer asks
def _named(name: str) -> Design:
    return as_design(name)


def make_settings(
    levels: int, wavelet: Wavelet | Sequence[Wavelet], mode: Mode, decimate: bool, learnable: bool
) -> Settings:
    """Settings from a user's arguments."""
    if isinstance(levels, bool) or not hasattr(levels, "__index__"):
        raise TypeError(f"levels must be an integer such as 3, got {levels!r}")
    levels = operator.index(levels)
    if not 1 <= levels <= 30:
        raise ValueError(f"levels must be between 1 and 30, got {levels}")
    if mode not in ("periodic", "symmetric"):
        raise ValueError(f"mode must be 'periodic' or 'symmetric', got {mode!r}")
    for name, flag in (("decimate", decimate), ("learnable", learnable)):
        if not isinstance(flag, bool):
            raise TypeError(f"{name} must be True or False, got {flag!r}")
    wavelets = _per_level(wavelet, levels)
    return Settings(wavelets, _lattice(*wavelets), mode, decimate, learnable)


def _per_level(wavelet: Wavelet | Sequence[Wavelet], levels: int) -> tuple[Wavelet, ...]:
    if isinstance(wavelet, FilterBank):
        return _with_coarser_banks(wavelet, levels)
    if not isinstance(wavelet, (list, tuple)):
        return (wavelet,) * levels  # type: ignore[return-value]
    if len(wavelet) != levels:
        raise ValueError(f"wavelet has {len(wavelet)} entries but levels={levels}; give one for each level")
    return tuple(wavelet)


def _with_coarser_banks(bank: FilterBank, levels: int) -> tuple[FilterBank, ...]:
    """The same filters at every level: each coarser grid is every other point of the one before."""
    unit = period(bank.lattice) << (levels - 1)
    if bank.shape[0] % unit or bank.shape[1] % unit:
        raise ValueError(f"levels={levels} needs a bank whose size is a multiple of {unit}, got {bank.shape}")
    banks = [bank]
    for _ in range(levels - 1):
        banks.append(banks[-1].coarser())
    return tuple(banks)


@constant
def _directions(*wavelets: Wavelet) -> tuple[int, ...]:
    return tuple(as_source(wavelet).directions for wavelet in wavelets)


@constant
def _paired(*wavelets: Wavelet) -> tuple[bool, ...]:
    return tuple(as_source(wavelet).is_complex for wavelet in wavelets)


@constant
def _lattice(*wavelets: Wavelet) -> Lattice:
    """The lattice that all levels share, once the wavelets have been checked."""
    for fine, coarse in itertools.pairwise(wavelets):
        if isinstance(fine, FilterBank) and isinstance(coarse, FilterBank):
            half = fine.shape[0] // 2, fine.shape[1] // 2
            if coarse.shape != half:
                raise ValueError(f"a bank of size {fine.shape} must be followed by one of {half}, got {coarse.shape}")
    lattices = [(_exact(w) if isinstance(w, FilterBank) else as_source(w)).lattice for w in wavelets]
    if len(set(lattices)) > 1:
        raise ValueError(f"the levels must be all frames or all bases, got the lattices {lattices}")
    return lattices[0]


def _exact(bank: FilterBank) -> FilterBank:
    for condition in (realness, identity_summation, shift_cancellation):
        if (residual := condition(bank)) > 1e-5:
            raise ValueError(
                f"a layer needs real wavelets and perfect reconstruction, but qdwt.banks.{condition.__name__} "
                f"is {residual:.2g} for this bank, where it should be 0"
            )
    return bank
