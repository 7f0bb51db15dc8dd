"""The container that the layers return."""

import math
import operator
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from numbers import Number
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import default_collate

from qdwt._loading import load_coefficients
from qdwt._torch.private import default_collate_fn_map, fixed
from qdwt.transform.matching import difference, do_broadcast
from qdwt.transform.proxies import register_with_fx
from qdwt.transform.settings import Settings, Size
from qdwt.transform.storage.pytrees import register_as_pytree
from qdwt.transform.storage.serialisation import Context, dump_context, expect, load_context
from qdwt.transform.storage.untrusted import check_attributes, checked_parts
from qdwt.transform.summaries import register_with_torchinfo

#: While `_gather` runs, the coefficients that have been unpacked.
_unpacked: ContextVar[list["Coefficients"] | None] = ContextVar("unpacked", default=None)

#: Those that the default `torch.load` made. Their file may go on to give them attributes.
_untrusted: weakref.WeakSet["Coefficients"] = weakref.WeakSet()

#: `torch.load` sets attributes only on registered classes, but also lets a file call any class that it can name. A name
#: in a pickle ends with its line, so no file can spell this one.
_UNSPEAKABLE_NAME = "qdwt.Coefficients\n"


@dataclass(init=False, repr=False, eq=False)
class Coefficients:
    """The wavelet coefficients of a batch of images, with the size and the settings that the inverse needs.

    They unpack as `low, bands`, and are a pytree. Methods return new coefficients; use `replace` to put in your own
    tensors. They add, subtract, scale and negate as their images do, the lowpass included. A `DataLoader` batches them,
    and once qdwt is imported the default `torch.load` opens them.

    Attributes:
        low: the lowpass (approximation) image after the last level, (..., h, w).
        bands: the subbands of each level, finest first, as a tensor (..., directions, h, w). They are complex if the
            wavelet or the image is. With `dims=3`, they and the lowpass end in (d, h, w).
        size: the height and width of the original image, after its depth with `dims=3`.

    >>> from qdwt import decompose
    >>> coeffs = decompose(torch.rand(3, 32, 48), levels=2, wavelet="orthonormal")
    >>> coeffs
    Coefficients(low=(3, 8, 12), bands=[(3, 6, 16, 12), (3, 6, 8, 6)], size=(32, 48))
    >>> coeffs.flatten().shape
    torch.Size([3, 1536])
    >>> (2 * coeffs - coeffs).low.equal(coeffs.low)
    True
    """

    low: Tensor
    bands: list[Tensor]
    size: Size
    _settings: Settings

    __array_ufunc__ = None  # or a NumPy number on the left of `*` would take them for an array

    def __init__(
        self,
        parts: Iterable | None = None,
        size: Size | None = None,
        _settings: Settings | None = None,
        *,
        low: Any = None,  # `dataclasses.replace` gives the two parts by name
        bands: Any = None,
    ) -> None:
        if size is None or _settings is None:
            parts, (size, _settings) = _gather(parts or ())
        self.low, bands = (low, bands) if parts is None else parts
        self.bands, self.size, self._settings = list(bands), size, _settings

    def __iter__(self) -> Iterator[Any]:
        if not torch.compiler.is_compiling() and (unpacked := _unpacked.get()) is not None:
            unpacked.append(self)
        yield self.low
        yield self.bands

    def __len__(self) -> int:
        return 2

    def __getitem__(self, index: int) -> Any:
        return (self.low, self.bands)[index]

    def __repr__(self) -> str:
        low, *bands = (tuple(x.shape) if isinstance(x, Tensor) else x for x in (self.low, *self.bands))
        return f"Coefficients(low={low}, bands={bands}, size={self.size})"

    def __add__(self, other: "Coefficients") -> "Coefficients":
        return self._with_each(operator.add, other)

    def __radd__(self, other: Any) -> "Coefficients":
        """For `sum`, which starts from 0."""
        return self.replace() if isinstance(other, int) and other == 0 else self + other

    def __sub__(self, other: "Coefficients") -> "Coefficients":
        return self._with_each(operator.sub, other)

    def __neg__(self) -> "Coefficients":
        return self._with_each(operator.neg)

    def __mul__(self, factor: complex | Tensor) -> "Coefficients":
        return self._scaled(operator.mul, factor)

    def __rmul__(self, factor: complex | Tensor) -> "Coefficients":
        return self._scaled(operator.mul, factor)

    def __truediv__(self, divisor: complex | Tensor) -> "Coefficients":
        return self._scaled(operator.truediv, divisor)

    @classmethod
    def __torch_function__(cls, function: Callable, types: Any, args: Sequence[Any] = (), kwargs: Any = None) -> Any:
        """`torch.compile` sends `*` and `/` here if the other operand is a tensor, at times as its reflected method."""
        if len(args) != 2 or kwargs:
            return NotImplemented
        is_first = isinstance(args[0], Coefficients)
        coeffs, other = args if is_first else args[::-1]
        if function in (operator.mul, Tensor.mul, Tensor.__mul__, Tensor.__rmul__):
            return coeffs._scaled(operator.mul, other)
        if function in ((operator.truediv,) if is_first else (Tensor.__rtruediv__,)):
            return coeffs._scaled(operator.truediv, other)
        return NotImplemented

    def __copy__(self) -> "Coefficients":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        """Tensors and plain data, which the default `torch.load` opens; then any attributes that a user added."""
        added = {name: value for name, value in vars(self).items() if name not in self.__dataclass_fields__}
        return load_coefficients, (self.low, self.bands, dump_context((self.size, self._settings))), added or None

    def __setstate__(self, state: Any) -> None:
        if self in _untrusted:
            check_attributes(state, Coefficients, "Coefficients")
        vars(self).update(state)

    @classmethod
    def _from_stored(cls, low: Any, bands: Any, context: Any) -> "Coefficients":
        size, settings = load_context(context)
        return cls((low, expect(bands, list | tuple, "bands")), size, settings)

    @classmethod
    def _from_untrusted(cls, low: Any, bands: Any, context: Any) -> "Coefficients":
        context = load_context(context)
        coeffs = cls(checked_parts(low, expect(bands, list | tuple, "bands"), context), *context)
        _untrusted.add(coeffs)
        torch.serialization.add_safe_globals([(Coefficients, _UNSPEAKABLE_NAME)])
        return coeffs

    def replace(self, *, low: Tensor | None = None, bands: Iterable[Tensor] | None = None) -> "Coefficients":
        """Coefficients with another lowpass or other subbands. Their shapes are checked only by the inverse."""
        parts = self.low if low is None else low, self.bands if bands is None else bands
        return make_coefficients(parts, self.size, self._settings)

    def map(self, function: Callable[..., Tensor], *others: "Coefficients") -> "Coefficients":
        """Apply `function` to each level's tensor of subbands, and to those of any `others`. The lowpass is unchanged.

        >>> from qdwt import decompose
        >>> a, b = decompose(torch.rand(32, 32)), decompose(torch.rand(32, 32))
        >>> stronger = a.map(lambda x, y: x.where(x.abs() > y.abs(), y), b)
        >>> stronger.low is a.low
        True
        """
        for other in others:
            self._check_like(other)
        bands = [function(band, *[other.bands[level] for other in others]) for level, band in enumerate(self.bands)]
        return self.replace(bands=bands)

    def detach(self) -> "Coefficients":
        """`Tensor.detach` for the lowpass and the bands."""
        return self._with_each(lambda part: part.detach())

    def clone(self) -> "Coefficients":
        """`Tensor.clone` for the lowpass and the bands."""
        return self._with_each(lambda part: part.clone())

    def to(self, *args: Any, **kwargs: Any) -> "Coefficients":
        """`Tensor.to` for the lowpass and the bands. If any is complex, a dtype sets only the precision.

        Complex parts then stay complex, in at least `complex64`, and a real lowpass stays real.
        """
        move = _to_keeping_kind if any(part.is_complex() for part in (self.low, *self.bands)) else _to
        return self._with_each(lambda part: move(part, args, kwargs))

    def pin_memory(self) -> "Coefficients":
        """`Tensor.pin_memory` for the lowpass and the bands, as `DataLoader(pin_memory=True)` asks for."""
        return self._with_each(lambda part: part.pin_memory())

    def flatten(self) -> Tensor:
        """One vector (..., N) for each image: the lowpass, then the subbands, finest first. Complex if they are."""
        dims = len(self.size)
        return torch.cat([self.low.flatten(-dims), *(band.flatten(-dims - 1) for band in self.bands)], -1)

    def unflatten(self, vector: Tensor) -> "Coefficients":
        """The reverse of `flatten`, and its adjoint: coefficients laid out like these, from vectors (..., N).

        With a complex wavelet, the lowpass takes the real part of its entries.
        """
        dims = len(self.size)
        shapes = [self.low.shape[-dims:], *(band.shape[-dims - 1 :] for band in self.bands)]
        counts = [math.prod(shape) for shape in shapes]
        if vector.shape[-1:] != (sum(counts),):
            raise ValueError(f"vector must have shape (..., {sum(counts)}), got {tuple(vector.shape)}")
        low, *bands = (x.unflatten(-1, shape) for x, shape in zip(vector.split(counts, -1), shapes, strict=True))
        if not self.low.is_complex() and any(band.is_complex() for band in self.bands):
            low = low.real
        return self.replace(low=low, bands=bands)

    def select(
        self,
        *,
        levels: int | Iterable[int] | None = None,
        directions: int | Iterable[int] | None = None,
        low: bool = False,
    ) -> "Coefficients":
        """Keep the subbands of the chosen `levels` (0 is the finest) and `directions`, and set the others to zero.

        None chooses all. The lowpass becomes zero too, unless `low` is true; so `select(levels=[], low=True)` keeps
        only the lowpass. Directions are indices within each level's subbands.
        """
        chosen_levels = _choose(levels, len(self.bands), "levels")
        directions = list(directions) if isinstance(directions, Iterable) else directions

        def keep(x: Tensor, kept: bool) -> Tensor:
            return x if kept else torch.zeros_like(x)

        bands, dim = [], -len(self.size) - 1
        for level, band in enumerate(self.bands):
            chosen = _choose(directions, band.shape[dim], "directions") if level in chosen_levels else []
            bands.append(torch.stack([keep(x, j in chosen) for j, x in enumerate(band.unbind(dim))], dim))
        return self.replace(low=keep(self.low, low), bands=bands)

    def _with_each(self, function: Callable[..., Tensor], *others: "Coefficients") -> "Coefficients":
        """`map`, for the lowpass too."""
        return self.map(function, *others).replace(low=function(self.low, *[other.low for other in others]))

    def _scaled(self, operation: Callable[[Tensor, Any], Tensor], factor: complex | Tensor) -> "Coefficients":
        """A tensor scales the coefficients as it would their images, so it must be the same all over each."""
        if not isinstance(factor, (Number, Tensor, torch.SymInt, torch.SymFloat)):
            raise TypeError(
                f"coefficients are scaled by a number or a tensor, got {type(factor).__name__}; "
                "for the products of two sets of subbands, use a.map(torch.mul, b)"
            )
        for_bands, dims = factor, len(self.size)
        if isinstance(factor, Tensor) and factor.ndim > 0:
            if any(side != 1 for side in fixed(factor.shape[-dims:])):
                raise ValueError(
                    f"a tensor that scales coefficients must end in {(1,) * dims}, with one value for each image, got "
                    f"shape {tuple(factor.shape)}; use coeffs.map for other weights"
                )
            for_bands = factor.unsqueeze(-1)
        return self.replace(low=operation(self.low, factor), bands=[operation(x, for_bands) for x in self.bands])

    def _check_like(self, other: "Coefficients") -> None:
        if not isinstance(other, Coefficients):
            raise TypeError(
                f"coefficients combine only with other Coefficients, got {type(other).__name__}; "
                "use coeffs.map(function) for the subbands, or coeffs.replace(low=..., bands=...)"
            )
        if (found := difference(self, other)) is not None:
            raise ValueError(f"these coefficients do not match: they come from {found}")
        ours, theirs = self.low.shape[: -len(self.size)], other.low.shape[: -len(self.size)]
        if not do_broadcast(ours, theirs):
            raise ValueError(
                f"these coefficients do not match: they come from batches of shapes {tuple(ours)} and {tuple(theirs)}, "
                "which must be equal or broadcast"
            )


class _TracedCoefficients(Coefficients, tuple):  # type: ignore[misc]
    """Also the tuple `(low, bands)`, since the TorchScript tracer takes no other object from a model."""

    __eq__, __ne__, __hash__ = object.__eq__, object.__ne__, object.__hash__

    def __new__(cls, *args: Any, **kwargs: Any) -> "_TracedCoefficients":
        plain = Coefficients(*args, **kwargs)
        coeffs = tuple.__new__(cls, (plain.low, plain.bands))
        vars(coeffs).update(vars(plain))
        return coeffs

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        pass

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("low", "bands") and value is not getattr(self, name):
            message = (
                f"a traced model that returns these coefficients will return the old `{name}`; "
                f"use coeffs = coeffs.replace({name}=...)"
            )
            warnings.warn(message, torch.jit.TracerWarning, stacklevel=2)
        super().__setattr__(name, value)

    def __copy__(self) -> Coefficients:
        twin = self.replace()
        vars(twin).update({**vars(self), **vars(twin)})
        return twin


def make_coefficients(parts: Iterable, size: Size, settings: Settings) -> Coefficients:
    """Coefficients from `(low, bands)`, of a class that a model may return to whoever is running it."""
    return (_TracedCoefficients if torch.jit.is_tracing() else Coefficients)(parts, size, settings)


def _choose(choice: int | Iterable[int] | None, count: int, name: str) -> list[int]:
    indices = range(count) if choice is None else list(choice) if isinstance(choice, Iterable) else [choice]
    if any(i not in range(-count, count) for i in indices):
        raise ValueError(f"{name} must be indices from 0 to {count - 1}, got {choice!r}")
    return [i % count for i in indices]


def _to(x: Tensor, args: Sequence[Any], kwargs: dict[str, Any]) -> Tensor:
    return x.to(*args, **kwargs)


def _to_keeping_kind(x: Tensor, args: Sequence[Any], kwargs: dict[str, Any]) -> Tensor:
    """`x.to`, with each dtype swapped for the one of that precision which is real or complex as `x` is."""

    def swap(argument: Any) -> Any:
        if isinstance(argument, Tensor):
            return argument.new_empty(0, dtype=swap(argument.dtype))
        if not isinstance(argument, (torch.dtype, type)):
            return argument
        example = torch.empty(0, dtype=argument, device="meta")  # type: ignore[arg-type]
        if not (example.is_floating_point() or example.is_complex()):
            raise TypeError(f"complex coefficients cannot become {example.dtype}; give a floating-point dtype")
        precision = example.real.dtype
        if not x.is_complex():
            return precision
        return torch.complex128 if precision == torch.float64 else torch.complex64

    return x.to(*[swap(argument) for argument in args], **{name: swap(value) for name, value in kwargs.items()})


def _gather(parts: Iterable) -> tuple[list[Any], Context]:
    """The items of `parts`, and the context of the coefficients that are unpacked to make them.

    `DataParallel` joins its replicas' outputs as `type(out)(map(join, zip(*outputs)))`, with no room for a size or
    settings. But `map` is lazy, so the outputs are unpacked during this call, and `__iter__` reports each.
    """
    sources: list[Coefficients] = []
    token = _unpacked.set(sources)
    try:
        parts = list(parts)
    finally:
        _unpacked.reset(token)
    if not sources:
        raise TypeError("Coefficients come from a layer; to make your own, use coeffs.replace(low=..., bands=...)")
    return parts, _shared_context(sources)


def _collate(batch: Sequence[Coefficients], *, collate_fn_map: Any = None) -> Coefficients:
    """Stack coefficients along a new first dimension, for `default_collate`."""
    context = _shared_context(batch)
    return Coefficients(default_collate([tuple(coeffs) for coeffs in batch]), *context)


def _shared_context(batch: Sequence[Coefficients]) -> Context:
    """Equal shapes are not enough to join coefficients: images of different sizes can be padded alike."""
    for other in batch[1:]:
        if (found := difference(batch[0], other)) is not None:
            raise ValueError(f"these coefficients cannot share a batch: they come from {found}")
    return batch[0].size, batch[0]._settings


default_collate_fn_map[Coefficients] = _collate
register_with_fx(Coefficients)
register_with_torchinfo(Coefficients)
register_as_pytree(Coefficients, make_coefficients, "qdwt.Coefficients")
register_as_pytree(_TracedCoefficients, make_coefficients, "qdwt.TracedCoefficients")
