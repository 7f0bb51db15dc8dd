"""`Coefficients` as a pytree: tensors for torch to work on, and a context that holds the size and the settings.

An exported program keeps its contexts as constants, but a compact wavelet may be exported with a free size. Then:

- On the way out, the size is the shape of one more tensor, which has no elements.
- On the way in, there is no such tensor, since the caller's coefficients have none. The size follows from the shape of
  the finest bands, and from whether each side is odd. So only that much of it counts when contexts are compared.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from qdwt._torch.private import accept_as_program_input, pytree
from qdwt._torch.tracing import is_onnx_export, is_portable_graph
from qdwt.transform.settings import Settings, Size
from qdwt.transform.storage.serialisation import dump_context_as_json, load_context

Maker = Callable[[Any, Size, Settings], Any]

_KEYS = "low", "bands", "size"


class _CompactContext(NamedTuple):
    """It stands for every size with the same odd sides."""

    size: Size
    settings: Settings

    def _key(self) -> tuple[Any, ...]:
        return *(("even", "odd")[side % 2] if self.settings.decimate else "any" for side in self.size), self.settings

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _CompactContext) and self._key() == other._key()

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        sides = zip(self._key(), ("depth", "height", "width")[-len(self.size) :], strict=False)
        return f"({', '.join(f'{kind} {name}' for kind, name in sides)}, {self.settings})"

    def size_for(self, bands: Sequence[Any]) -> Size:
        """The one of those sizes that has these bands. If there is none, the context's own."""
        size, settings = self
        if len(bands) != len(settings.wavelets) or not all(isinstance(x, Tensor) and x.ndim > len(size) for x in bands):
            return size
        found, own, step = bands[0].shape[-len(size) :], settings.shapes(size)[1][0][1:], 2 if settings.decimate else 1
        other = tuple([side + step * (found[i] - own[i]) for i, side in enumerate(size)])
        if _is_free(other) or other == size:
            return other
        fits = min(other) > 0 and settings.shapes(other)[1] == [tuple(band.shape[-1 - len(size) :]) for band in bands]
        return other if fits else size


class _OnnxContext(NamedTuple):
    """ONNX gives bare tensors, so its size may stay symbolic. The exporter must only not copy that."""

    size: Size
    settings: Settings

    def __deepcopy__(self, memo: Any) -> "_OnnxContext":
        return self


def register_as_pytree(container: type, make: Maker, name: str) -> None:
    """Exported programs store `name`."""
    pytree.register_pytree_node(
        container,
        _flatten,
        functools.partial(_unflatten, make),
        serialized_type_name=name,
        to_dumpable_context=dump_context_as_json,
        from_dumpable_context=lambda stored: _context(*load_context(stored, may_be_free=True)),
        flatten_with_keys_fn=_flatten_with_keys,
    )
    accept_as_program_input(container, lambda coeffs: _flatten(coeffs)[0])


def _flatten(coeffs: Any) -> tuple[list[Any], Any]:
    low, bands, size, settings = coeffs.low, coeffs.bands, coeffs.size, coeffs._settings
    if not (isinstance(low, Tensor) and _is_free(size)):
        return [low, bands], _context(size, settings)
    if hasattr(coeffs, "_input_context"):
        return [low, bands], coeffs._input_context
    if is_onnx_export():
        return [low, bands], _OnnxContext(size, settings)
    return [low, bands, low.new_empty(*low.shape[: -len(size)], 0, *size)], (None, settings)


def _flatten_with_keys(coeffs: Any) -> tuple[list[Any], Any]:
    children, context = _flatten(coeffs)
    return [(pytree.GetAttrKey(key), child) for key, child in zip(_KEYS, children, strict=False)], context


def _unflatten(make: Maker, children: Iterable[Any], context: Any) -> Any:
    (low, bands, *carriers), (size, settings) = children, context
    if not isinstance(context, _CompactContext):
        return make((low, bands), tuple(carriers[0].shape[-settings.dims :]) if carriers else size, settings)
    coeffs = make((low, bands), context.size_for(bands), settings)
    if _is_free(coeffs.size):  # an export's input must flatten to what it was made from
        coeffs._input_context = context
    return coeffs


def _context(size: Any, settings: Settings) -> tuple[Any, Settings]:
    if size is None or any(wavelet is None for wavelet in settings.wavelets) or not settings.is_compact():
        return size, settings
    is_fixed = all(isinstance(side, int) for side in size)
    return _CompactContext(size, settings) if is_fixed else (size, settings)


def _is_free(size: Sequence[Any]) -> bool:
    """Whether an export leaves a side free. To code that the compiler traces, every size looks like an `int`."""
    if not torch.compiler.is_dynamo_compiling():
        return any(isinstance(side, torch.SymInt) for side in size)
    is_static = getattr(torch.fx.experimental.symbolic_shapes, "has_static_value", None)  # from torch 2.7
    return is_static is not None and is_portable_graph() and False in [is_static(side) for side in size]
