"""The container that the layers return."""

import inspect
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.utils import _pytree as pytree

from qdwt.banks.geometry import Shape
from qdwt.transform.settings import Settings


@dataclass(init=False, repr=False, eq=False)
class Coefficients:
    """A transform's result, with all that its inverse needs. It unpacks as `low, bands`, and is a pytree.

    Methods return new coefficients. `replace` is the way to make your own.

    Attributes:
        low: the lowpass that the last level leaves, (..., h, w).
        bands: a tensor (..., 6, h, w) for each level, finest first.
        size: the height and width of the image.

    >>> from qdwt import decompose
    >>> coeffs = decompose(torch.rand(3, 32, 48), levels=2, wavelet="orthonormal")
    >>> coeffs
    Coefficients(low=(3, 8, 12), bands=[(3, 6, 16, 12), (3, 6, 8, 6)], size=(32, 48))
    >>> coeffs.flatten().shape
    torch.Size([3, 1536])
    """

    low: Tensor
    bands: list[Tensor]
    size: Shape
    _settings: Settings

    def __init__(self, parts: Iterable, size: Shape | None = None, settings: Settings | None = None) -> None:
        if size is None or settings is None:
            source = _unpacked_by(parts)
            size, settings = source.size, source._settings
        self.low, bands = parts
        self.bands, self.size, self._settings = list(bands), size, settings

    def __iter__(self) -> Iterator[Any]:
        yield self.low
        yield self.bands

    def __len__(self) -> int:
        return 2

    def __getitem__(self, index: int) -> Any:
        return (self.low, self.bands)[index]

    def __repr__(self) -> str:
        low, *bands = (tuple(x.shape) if isinstance(x, Tensor) else x for x in (self.low, *self.bands))
        return f"Coefficients(low={low}, bands={bands}, size={self.size})"

    def replace(self, *, low: Tensor | None = None, bands: Iterable[Tensor] | None = None) -> "Coefficients":
        """The same coefficients with another lowpass or other bands. The inverse checks their shapes."""
        parts = self.low if low is None else low, self.bands if bands is None else bands
        return Coefficients(parts, self.size, self._settings)

    def map(self, function: Callable[[Tensor], Tensor]) -> "Coefficients":
        """Apply `function` to each level's bands, and leave the lowpass."""
        return self.replace(bands=[function(band) for band in self.bands])

    def to(self, *args: Any, **kwargs: Any) -> "Coefficients":
        """`Tensor.to` for the lowpass and the bands."""
        return self.map(lambda band: band.to(*args, **kwargs)).replace(low=self.low.to(*args, **kwargs))

    def flatten(self) -> Tensor:
        """One vector (..., N) for each image: the lowpass, then the bands, finest first."""
        return torch.cat([self.low.flatten(-2), *(band.flatten(-3) for band in self.bands)], -1)

    def unflatten(self, vector: Tensor) -> "Coefficients":
        """The reverse of `flatten`: coefficients laid out like these, from vectors (..., N)."""
        shapes = [self.low.shape[-2:], *(band.shape[-3:] for band in self.bands)]
        counts = [math.prod(shape) for shape in shapes]
        if vector.shape[-1:] != (sum(counts),):
            raise ValueError(f"vector must have shape (..., {sum(counts)}), got {tuple(vector.shape)}")
        low, *bands = (x.unflatten(-1, shape) for x, shape in zip(vector.split(counts, -1), shapes, strict=True))
        return self.replace(low=low, bands=bands)

    def select(
        self,
        *,
        levels: int | Iterable[int] | None = None,
        directions: int | Iterable[int] | None = None,
        low: bool = False,
    ) -> "Coefficients":
        """Zero all but the chosen `levels` (0 is the finest) and `directions` (0 to 5), and the lowpass unless `low`.

        None chooses all, so `select(levels=[], low=True)` leaves the lowpass alone.
        """
        chosen_levels, chosen = _choose(levels, len(self.bands), "levels"), _choose(directions, 6, "directions")

        def keep(x: Tensor, kept: bool) -> Tensor:
            return x if kept else torch.zeros_like(x)

        bands = [
            torch.stack([keep(x, level in chosen_levels and j in chosen) for j, x in enumerate(band.unbind(-3))], -3)
            for level, band in enumerate(self.bands)
        ]
        return self.replace(low=keep(self.low, low), bands=bands)


def _choose(choice: int | Iterable[int] | None, count: int, name: str) -> list[int]:
    indices = range(count) if choice is None else list(choice) if isinstance(choice, Iterable) else [choice]
    if any(i not in range(-count, count) for i in indices):
        raise ValueError(f"{name} must be indices from 0 to {count - 1}, got {choice!r}")
    return [i % count for i in indices]


def _unpacked_by(parts: Any) -> Coefficients:
    """The coefficients that `parts` is unpacking.

    DataParallel joins its replicas' outputs as `type(out)(map(join, zip(*outputs)))`, and has no hook through which
    the size and the settings could pass.
    """
    while isinstance(parts, (map, zip)):
        parts = parts.__reduce__()[1][-1]
    source = inspect.getgeneratorlocals(parts).get("self") if inspect.isgenerator(parts) else None
    if not isinstance(source, Coefficients):
        raise TypeError("Coefficients come from a layer; to make your own, use coeffs.replace(low=..., bands=...)")
    return source


def _flatten(coeffs: Coefficients) -> tuple[list[Any], tuple[Shape, Settings]]:
    return [coeffs.low, coeffs.bands], (coeffs.size, coeffs._settings)


def _flatten_with_keys(coeffs: Coefficients) -> tuple[list[Any], tuple[Shape, Settings]]:
    (low, bands), context = _flatten(coeffs)
    return [(pytree.GetAttrKey("low"), low), (pytree.GetAttrKey("bands"), bands)], context


def _dump(context: tuple[Shape, Settings]) -> list[Any]:
    """The context as JSON, for `torch.export.save`. Only a name can be stored; any other wavelet becomes None."""
    size, (wavelets, *rest) = context
    return [1, size, [w if isinstance(w, str) else None for w in wavelets], *rest]


def _load(dumped: Sequence[Any]) -> tuple[Shape, Settings]:
    version, size, wavelets, *rest = dumped
    if version != 1:
        raise ValueError(f"these coefficients have version {version}, and this qdwt reads version 1; upgrade qdwt")
    return tuple(size), Settings(tuple(wavelets), *rest)


pytree.register_pytree_node(
    Coefficients,
    _flatten,
    lambda parts, context: Coefficients(parts, *context),
    serialized_type_name="qdwt.Coefficients",
    to_dumpable_context=_dump,
    from_dumpable_context=_load,
    flatten_with_keys_fn=_flatten_with_keys,
)
