"""What defines a transform, checked once, and the sizes that follow from it."""

import functools
import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, TypeVar, cast

import torch

from qdwt._torch.private import constant
from qdwt.banks import Design, FilterBank, identity_summation, realness, shift_cancellation
from qdwt.banks.catalog import as_design
from qdwt.banks.compact import CompactDesign
from qdwt.banks.geometry import Lattice, Shape, period
from qdwt.transform.compact.geometry import Grid, make_grids
from qdwt.transform.compact.undecimated import reach
from qdwt.transform.fourier.geometry import padded_length

Mode = Literal["periodic", "symmetric", "zero"]
Wavelet = str | Design | FilterBank
#: Which filters a call needs. "lowpass" is the analysis side without its bands.
Side = Literal["analysis", "synthesis", "lowpass"]
T = TypeVar("T")

MAX_LEVELS = 30
_ALWAYS_ALLOWED_LEVELS = 8  # beyond this, padding a small image would take gigabytes
_ALWAYS_ALLOWED_MARGINS = 6  # the same for the undecimated margin of a compact wavelet, which no size caps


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
        if self.is_compact():
            if self.decimate:
                return size
            _check_levels(levels, size, _ALWAYS_ALLOWED_LEVELS if self.mode == "periodic" else _ALWAYS_ALLOWED_MARGINS)
            margin = 0 if self.mode == "periodic" else sum(reach(self.taps()))
            return size[0] + margin, size[1] + margin
        _check_levels(levels, size, _ALWAYS_ALLOWED_LEVELS)
        unit = period(self.lattice) << (levels - 1)
        margin = 0 if self.mode == "periodic" else 4 << levels
        return padded_length(size[0], unit, margin), padded_length(size[1], unit, margin)

    def shapes(self, size: Shape) -> tuple[Shape, list[tuple[int, int, int]]]:
        """The last two dimensions of the lowpass, and the last three of the bands at each level."""
        (height, width), levels, directions = self.padded(size), len(self.wavelets), _directions(*self.wavelets)
        if not self.decimate:
            return (height, width), [(count, height, width) for count in directions]
        if self.is_compact():
            sides = [(grid.rows.outputs, grid.columns.outputs) for grid in self.grids(size)]
            return sides[-1], [(count, *side) for count, side in zip(directions, sides, strict=True)]
        rows, columns = height // 2, width // period(self.lattice)
        bands = [(count, rows >> level, columns >> level) for level, count in enumerate(directions)]
        return (height >> levels, width >> levels), bands

    def paired(self) -> tuple[bool, ...]:
        """For each level, whether its bands are complex: pairs of real ones."""
        return _paired(*self.wavelets)

    def directions(self) -> tuple[int, ...]:
        """How many bands each level has."""
        return _directions(*self.wavelets)

    def is_compact(self) -> bool:
        """Whether the levels are convolutions. Otherwise they go through FFTs."""
        return _is_compact(self.wavelets[0])

    def taps(self) -> tuple[int, ...]:
        """The side of a compact wavelet's filters at each level."""
        return _taps(*self.wavelets)

    def grids(self, size: Shape) -> list[Grid]:
        """Where a decimated compact wavelet's taps fall at each level. Complex filters are their own mirror images."""
        if not torch.compiler.is_compiling() and type(size[0]) is type(size[1]) is int:
            return _remembered_grids((size[0], size[1]), self.taps(), self.paired(), self.mode)
        return make_grids(size, self.taps(), self.paired(), self.mode)


_remembered_grids = functools.lru_cache(1024)(make_grids)  # for a small image they take longer than the transform


def _check_levels(levels: int, size: Shape, always_allowed: int) -> None:
    if levels > always_allowed and levels > (most := max(always_allowed, int(min(size)).bit_length())):
        raise ValueError(f"levels={levels} is too many for an image of size {size}; use at most {most}")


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
    if not 1 <= levels <= MAX_LEVELS:
        raise ValueError(f"levels must be between 1 and {MAX_LEVELS}, got {levels}")
    if mode not in ("periodic", "symmetric", "zero"):
        raise ValueError(f"mode must be 'periodic', 'symmetric' or 'zero', got {mode!r}")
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


def _remembered(function: Callable[..., T]) -> Callable[..., T]:
    """Keep the answers for names, since every call of a layer asks. Banks are large, and designs may change."""
    answers: dict[tuple[Wavelet, ...], T] = {}

    @constant
    def ask(*wavelets: Wavelet) -> T:
        try:
            return answers[wavelets]
        except (KeyError, TypeError):
            answer = function(*wavelets)
        if all(type(wavelet) is str for wavelet in wavelets):
            answers[wavelets] = answer
        return answer

    return ask


@_remembered
def _directions(*wavelets: Wavelet) -> tuple[int, ...]:
    return tuple(as_source(wavelet).directions for wavelet in wavelets)


@_remembered
def _paired(*wavelets: Wavelet) -> tuple[bool, ...]:
    return tuple(as_source(wavelet).is_complex for wavelet in wavelets)


@_remembered
def _is_compact(wavelet: Wavelet) -> bool:
    return CompactDesign in type(as_source(wavelet)).__mro__  # `isinstance` is slow for an abstract class


@_remembered
def _taps(*wavelets: Wavelet) -> tuple[int, ...]:
    return tuple(cast(CompactDesign, as_source(wavelet)).taps.shape[-1] for wavelet in wavelets)


@constant
def _lattice(*wavelets: Wavelet) -> Lattice:
    """The lattice that all levels share, once the wavelets have been checked."""
    for fine, coarse in itertools.pairwise(wavelets):
        if isinstance(fine, FilterBank) and isinstance(coarse, FilterBank):
            half = fine.shape[0] // 2, fine.shape[1] // 2
            if coarse.shape != half:
                raise ValueError(f"a bank of size {fine.shape} must be followed by one of {half}, got {coarse.shape}")
    lattices = [(_exact(w) if isinstance(w, FilterBank) else as_source(w)).lattice for w in wavelets]
    if len(set(map(_is_compact, wavelets))) > 1:
        raise ValueError(
            f"a list cannot mix compact wavelets with FFT wavelets, got {list(wavelets)}; use 'compact' and "
            "'compact-complex' for all levels, or for none"
        )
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
