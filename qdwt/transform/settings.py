"""What defines a transform, checked once, and the sizes that follow from it."""

import contextlib
import functools
import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, TypeGuard, TypeVar

import torch

from qdwt._torch.private import constant
from qdwt.banks import Design, FilterBank, identity_summation, realness, shift_cancellation
from qdwt.banks.catalog import as_design
from qdwt.banks.compact import CompactDesign
from qdwt.banks.geometry import Lattice, period
from qdwt.banks.separable import from_pywavelets
from qdwt.transform.compact.geometry import CompactScheme, make_scheme
from qdwt.transform.fourier.geometry import FourierScheme

Mode = Literal["periodic", "symmetric", "zero"]
Wavelet = str | Design | FilterBank
#: Which filters a call needs. "lowpass" is the analysis side without its bands.
Side = Literal["analysis", "synthesis", "lowpass"]
Size = tuple[int, ...]
#: A family's geometry, as plain data that holds for every size. Both have the same methods.
Scheme = FourierScheme | CompactScheme
T = TypeVar("T")

MAX_LEVELS = 30
_ALWAYS_ALLOWED_LEVELS = 8  # beyond this, padding a small image would take gigabytes
_ALWAYS_ALLOWED_MARGINS = 6  # the same for the undecimated margin of a compact wavelet, which no size caps
_MOST_REMEMBERED = 1024


class Settings(NamedTuple):
    """A transform's definition. It holds no tensor, so it is cheap to copy, compare and pickle."""

    wavelets: tuple[Wavelet, ...]  # one for each level, finest first
    lattice: Lattice
    mode: Mode
    decimate: bool
    learnable: bool
    dims: int = 2  # layers pickled by qdwt 0.3 lack it

    def scheme(self) -> Scheme:
        """What follows from the wavelets, at any size."""
        if torch.compiler.is_dynamo_compiling():  # which takes only a bare tuple for a constant
            is_compact, fields = _bare_scheme(self.mode, self.decimate, self.dims, *self.wavelets)
            return (CompactScheme if is_compact else FourierScheme)(*fields)
        return _scheme(self.mode, self.decimate, self.dims, *self.wavelets)

    def geometry(self, size: Size, side: Side) -> Any:
        """Where the filters of one side fall on an image, in the form that the family's engines read."""
        return (_remembered_geometry if _is_fixed(size) else _geometry)(self.scheme(), size, side)

    def shapes(self, size: Size) -> tuple[Size, list[Size]]:
        """The sides of the lowpass, and the number and the sides of the subbands at each level."""
        low, bands = (_remembered_shapes if _is_fixed(size) else _shapes)(self.scheme(), size)
        return low, list(bands)

    def paired(self) -> tuple[bool, ...]:
        """For each level, whether its subbands are complex: pairs of real ones."""
        return self.scheme().paired

    def is_compact(self) -> bool:
        """Whether the levels are convolutions. Otherwise they go through FFTs."""
        return isinstance(self.scheme(), CompactScheme)


def _geometry(scheme: Scheme, size: Size, side: Side) -> Any:
    _check_levels(scheme, size)
    return scheme.geometry(size, side)


def _shapes(scheme: Scheme, size: Size) -> tuple[Size, list[Size]]:
    _check_levels(scheme, size)
    return scheme.shapes(size)


# For a small image they take longer than the transform.
_remembered_geometry = functools.lru_cache(_MOST_REMEMBERED)(_geometry)
_remembered_shapes = functools.lru_cache(_MOST_REMEMBERED)(_shapes)


def _is_fixed(size: Size) -> bool:
    return not torch.compiler.is_compiling() and type(size[0]) is type(size[1]) is type(size[-1]) is int


def _check_levels(scheme: Scheme, size: Size) -> None:
    levels, allowed = len(scheme.paired), _ALWAYS_ALLOWED_LEVELS
    if isinstance(scheme, CompactScheme):
        allowed = MAX_LEVELS if scheme.decimate else allowed if scheme.mode == "periodic" else _ALWAYS_ALLOWED_MARGINS
    if levels > allowed and levels > (most := max(allowed, int(min(size)).bit_length())):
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
    levels: int, wavelet: Wavelet | Sequence[Wavelet], mode: Mode, decimate: bool, learnable: bool, dims: int = 2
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
    if not hasattr(dims, "__index__") or dims not in (2, 3):
        raise ValueError(f"dims must be 2 for images or 3 for volumes and videos, got {dims!r}")
    dims = operator.index(dims)
    return Settings(wavelets, _lattice(dims, *wavelets), mode, decimate, learnable, dims)


def _per_level(wavelet: Any, levels: int) -> tuple[Wavelet, ...]:
    if isinstance(wavelet, FilterBank):
        return _with_coarser_banks(wavelet, levels)
    if not is_list(wavelet):
        return (from_pywavelets(wavelet),) * levels
    if len(wavelet) != levels:
        raise ValueError(f"wavelet has {len(wavelet)} entries but levels={levels}; give one for each level")
    return tuple([from_pywavelets(one) for one in wavelet])


def is_list(wavelet: Any) -> TypeGuard[Sequence[Wavelet]]:
    """Whether this is a sequence with a wavelet for each level, such as a configuration file gives."""
    return isinstance(wavelet, Sequence) and not isinstance(wavelet, (str, bytes))


def _with_coarser_banks(bank: FilterBank, levels: int) -> tuple[FilterBank, ...]:
    """The same filters at every level: each coarser grid is every other point of the one before."""
    unit = period(bank.lattice) << (levels - 1)
    if bank.shape[0] % unit or bank.shape[1] % unit:
        raise ValueError(f"levels={levels} needs a bank whose size is a multiple of {unit}, got {bank.shape}")
    banks = [bank]
    for _ in range(levels - 1):
        banks.append(banks[-1].coarser())
    return tuple(banks)


def remembered(function: Callable[..., T]) -> Callable[..., T]:
    """Keep the answers, since every call of a layer asks, unless an argument is a bank or a design that may change."""
    answers: dict[tuple, T] = {}

    @constant
    def ask(*arguments: Any) -> T:
        try:
            return answers[arguments]
        except (KeyError, TypeError):
            answer = function(*arguments)
        if all(type(argument).__hash__ not in (None, object.__hash__) for argument in arguments):
            with contextlib.suppress(TypeError):  # a frozen dataclass with an array in it
                if len(answers) >= _MOST_REMEMBERED:
                    answers.clear()
                answers[arguments] = answer
        return answer

    return ask


@remembered
def _scheme(mode: Mode, decimate: bool, dims: int, *wavelets: Wavelet) -> Scheme:
    sources: list[Any] = [as_source(wavelet) for wavelet in wavelets]
    if _is_compact(wavelets[0]):
        return make_scheme(sources, mode, decimate, dims)
    directions, paired = tuple(int(s.directions) for s in sources), tuple(bool(s.is_complex) for s in sources)
    return FourierScheme(directions, paired, mode, decimate, sources[0].lattice)


@constant
def _bare_scheme(*arguments: Any) -> tuple[bool, tuple]:
    scheme = _scheme(*arguments)
    return isinstance(scheme, CompactScheme), tuple(scheme)


def _is_compact(wavelet: Wavelet) -> bool:
    return isinstance(as_source(wavelet), CompactDesign)


@constant
def _lattice(dims: int, *wavelets: Wavelet) -> Lattice:
    """The lattice that all levels share, once the wavelets have been checked."""
    for fine, coarse in itertools.pairwise(wavelets):
        if isinstance(fine, FilterBank) and isinstance(coarse, FilterBank):
            half = fine.shape[0] // 2, fine.shape[1] // 2
            if coarse.shape != half:
                raise ValueError(f"a bank of size {fine.shape} must be followed by one of {half}, got {coarse.shape}")
    lattices = [(_exact(w) if isinstance(w, FilterBank) else as_source(w)).lattice for w in wavelets]
    if len(set(map(_is_compact, wavelets))) > 1:
        raise ValueError(
            f"a list cannot mix compact wavelets with FFT wavelets, got {list(wavelets)}; use 'compact', "
            "'compact-complex' and separable wavelets such as 'haar' for all levels, or for none"
        )
    if dims == 3 and not all(_is_compact(w) and not as_source(w).is_complex for w in wavelets):
        raise ValueError(
            f"dims=3 takes 'compact' or a separable wavelet such as 'haar' or 'db2', got {list(wavelets)}; "
            "with dims=2, any wavelet transforms each slice by itself"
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
