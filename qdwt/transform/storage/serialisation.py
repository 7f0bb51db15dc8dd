"""The size and settings of coefficients as plain data, which JSON can hold and which opens without running a pickle.

A wavelet's name stays a name. A design or bank of qdwt's becomes `{"class": name, "fields": {...}}`, and an array among
its fields `{"npy": text}`, the base64 of its `.npy` file. Stored files hold these names of classes and fields.

What is read may be hostile. So each value's type is checked before anything else looks at it, even an error message.
A file can hold a subclass of `str`, of a number or of `Design` only if the user has allowed that class.
"""

import base64
import dataclasses
import functools
import io
import json
import typing
import weakref
from collections.abc import Callable, Hashable, Iterator
from numbers import Integral, Real
from typing import Any

import numpy as np

from qdwt.banks import Design, FilterBank, separable
from qdwt.banks.archives import read_array
from qdwt.banks.catalog import WAVELETS
from qdwt.banks.compact import CompactDesign
from qdwt.banks.geometry import BAND_ANGLES
from qdwt.transform.settings import Mode, Settings, Size, as_source, make_settings

Context = tuple[Size, Settings]  # all that coefficients hold besides their tensors

#: A context has the first version that can hold it, so that an older qdwt reads what it can. Version 2 has a compact
#: wavelet, a free size or `mode="zero"`. Version 3 has a separable wavelet or volumes, and ends with `dims`.
FIRST_VERSION, COMPACT_VERSION, SEPARABLE_VERSION = 1, 2, 3

_MAX_SIDE = 1 << 30
_MAX_LEVELS = 30
_MAX_NAME = 64  # characters
_MAX_DEPTH = 16  # designs that are built on other designs

#: The arrays and designs that have been read and are still in use. A pickle can refer to one any number of times.
_restored: weakref.WeakValueDictionary[Hashable, Any] = weakref.WeakValueDictionary()


def dump_context(context: Context) -> list[Any]:
    """The context as it is stored, by `torch.save` and in an exported program."""
    size, settings = context
    wavelets, *rest, dims = settings
    sources = [as_source(wavelet) for wavelet in wavelets if wavelet is not None]
    is_compact = any(isinstance(source, CompactDesign) for source in sources)
    version = COMPACT_VERSION if is_compact or size is None or settings.mode == "zero" else FIRST_VERSION
    if dims != 2 or any(isinstance(source, separable.Separable) for source in sources):
        version = SEPARABLE_VERSION
    described = {key: _describe(wavelet) for key, wavelet in {id(wavelet): wavelet for wavelet in wavelets}.items()}
    return [
        version,
        size,
        [described[id(wavelet)] for wavelet in wavelets],
        *rest,
        *[dims] * (version == SEPARABLE_VERSION),
    ]


def dump_context_as_json(context: Context) -> list[Any]:
    """For `torch.export.save`. JSON cannot hold a design of a user's own class, so that becomes None."""
    return json.loads(json.dumps(dump_context(context), default=lambda _: None))


def load_context(stored: Any, *, may_be_free: bool = False) -> tuple[Any, Settings]:
    """The reverse of both. It makes arrays and qdwt's own designs and banks, and nothing else.

    The size is None where an exported program leaves it free.
    """
    version = expect(expect_list(stored, "context", 1, 100)[0], int, "version")
    if version not in (FIRST_VERSION, COMPACT_VERSION, SEPARABLE_VERSION):
        raise ValueError(
            f"these coefficients have version {version}, and this qdwt reads up to version {SEPARABLE_VERSION}; "
            "upgrade qdwt"
        )
    count = 8 if version == SEPARABLE_VERSION else 7
    _, size, wavelets, lattice, mode, decimate, learnable, *dims = expect_list(stored, "context", count, count)
    settings = Settings(
        tuple(_load_wavelet(wavelet) for wavelet in expect_list(wavelets, "wavelets", 1, _MAX_LEVELS)),
        _name(lattice, "lattice"),
        _name(mode, "mode"),
        expect(decimate, bool, "decimate"),
        expect(learnable, bool, "learnable"),
        expect(dims[0], int, "dims") if dims else 2,
    )
    _check_settings(with_stand_ins(settings))
    return None if size is None and may_be_free else _load_size(size, settings.dims), settings


def with_stand_ins(settings: Settings) -> Settings:
    """`settings`, with a named wavelet on the same lattice for each that an exported program could not store."""
    stand_in = "frame" if settings.lattice == "dyadic" else "orthonormal"
    return settings._replace(wavelets=tuple(stand_in if w is None else w for w in settings.wavelets))


def expect(value: Any, kind: Any, name: str) -> Any:
    """`value`, if it is of this kind."""
    if not issubclass(type(value), kind):
        expected = " or ".join(option.__name__ for option in typing.get_args(kind) or [kind])
        raise damaged(f"{name} must be of type {expected}, got {type(value).__name__}")
    return value


def expect_list(value: Any, name: str, least: int, most: int) -> Any:
    """`value`, if it is a list or tuple with so many items."""
    if not least <= len(expect(value, list | tuple, name)) <= most:
        raise damaged(f"{name} must have {least if least == most else f'{least} to {most}'} items, got {len(value)}")
    return value


def damaged(problem: str) -> ValueError:
    return ValueError(f"these stored coefficients are damaged, or were not written by qdwt: {problem}")


def _describe(value: Any) -> Any:
    """A wavelet, or one of its fields, as plain data. An object of a user's own class is left as it is."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        file = io.BytesIO()
        np.save(file, value, allow_pickle=False)
        return {"npy": base64.b64encode(file.getvalue()).decode("ascii")}
    if _is_ours(type(value)):
        fields = {name: _describe(getattr(value, name)) for name in _field_types(type(value))}  # type: ignore[arg-type]
        return {"class": type(value).__name__, "fields": fields}
    return value


def _name(value: Any, name: str) -> Any:
    if len(expect(value, str, name)) > _MAX_NAME:
        raise damaged(f"{name} must have at most {_MAX_NAME} characters, got {len(value)}")
    return value


def _load_size(size: Any, dims: int) -> Size:
    sides = tuple(int(expect(side, Integral, "a side")) for side in expect_list(size, "size", dims, dims))
    if not all(1 <= side <= _MAX_SIDE for side in sides):
        raise damaged(f"each side must be between 1 and {_MAX_SIDE}, got {sides}")
    return sides


def _check_settings(settings: Settings) -> None:
    """Refuse what no layer could have made, since the engines rely on that."""
    wavelets, lattice, mode, decimate, _, dims = settings
    if mode not in typing.get_args(Mode):
        raise ValueError(f"this qdwt has no mode {mode!r}, with which these coefficients were made; upgrade qdwt")
    try:
        made = make_settings(len(wavelets), wavelets, mode, decimate, learnable=False, dims=dims)
    except ValueError as error:
        raise damaged(str(error)) from error
    if made.lattice != lattice:
        raise damaged(f"their wavelets have the lattice {made.lattice!r}, not {lattice!r}")


def _load_wavelet(stored: Any) -> Any:
    if not issubclass(type(stored), str):
        return _load_object(stored, Design | FilterBank, "a wavelet", _MAX_DEPTH)[1]
    if _name(stored, "a wavelet's name") not in WAVELETS and separable.named(stored) is None:
        raise ValueError(f"this qdwt has no wavelet {stored!r}, with which these coefficients were made; upgrade qdwt")
    return stored


def _load_object(stored: Any, kind: Any, name: str, depth: int) -> tuple[Hashable, Any]:
    """A design or a bank, after a key that stands for it. It is None if an exported program could not store it."""
    if stored is None:
        return None, None
    if type(stored) is not dict:
        return id(stored), _users_own(expect(stored, kind, name))
    if depth == 0:
        raise damaged(f"designs may be nested {_MAX_DEPTH} deep, and no more")
    class_name, fields = _entries(stored, "class", "fields")
    if (cls := _our_classes().get(_name(class_name, "a class's name"))) is None:
        raise ValueError(f"this qdwt has no wavelet of the stored class {class_name!r}; upgrade qdwt")
    if not issubclass(cls, kind):
        raise damaged(f"{name} cannot be a {class_name}")

    keys, values, types = [], {}, _field_types(cls)
    for field in expect(fields, dict, "fields"):
        if _name(field, "a field's name") not in types:
            raise ValueError(f"this qdwt's {class_name} does not have the stored field {field!r}; upgrade qdwt")
        key, values[field] = _load_field(fields[field], types[field], f"{class_name}.{field}", depth - 1)
        keys.append((field, key))
    if any(value is None for value in values.values()):
        return None, None
    return _shared((cls, *keys), lambda: cls(**values))


def _load_field(stored: Any, kind: Any, name: str, depth: int) -> tuple[Hashable, Any]:
    """A field's value, after a key that stands for it. `kind` is the field's annotation."""
    if kind is np.ndarray:
        (text,) = _entries(expect(stored, dict, name), "npy")
        return _shared(expect(text, str, name), lambda: _load_array(text))
    if kind in (bool, int, float):
        value = expect(stored, Real, name)
    elif typing.get_origin(kind) is typing.Literal:
        value = _name(stored, name)
    else:
        return _load_object(stored, kind, name, depth)
    return (type(value), value), value  # type: ignore[return-value]


def _load_array(text: str) -> np.ndarray:
    data = base64.b64decode(text, validate=True)
    array = read_array(io.BytesIO(data), len(data))
    if array.dtype.kind not in "fc" or array.dtype.itemsize != (8 if array.dtype.kind == "f" else 16):
        raise ValueError(f"an array must hold float64 or complex128, got {array.dtype}")
    return array


def _entries(stored: Any, *names: str) -> list[Any]:
    if type(stored) is not dict or len(stored) != len(names) or not all(name in stored for name in names):
        raise damaged(f"expected a dict with just the keys {names}")
    return [stored[name] for name in names]


def _shared(key: Hashable, build: Callable[[], Any]) -> tuple[Hashable, Any]:
    if (value := _restored.get(key)) is None:
        try:
            value = _restored[key] = build()
        except (TypeError, ValueError, OverflowError) as error:
            raise damaged(str(error)) from error
    return key, value


def _users_own(design: Any) -> Any:
    """An object of a class that the user has allowed. Its fields are that class's business."""
    if _is_ours(type(design)):
        raise damaged(f"a {type(design).__name__} must be stored as plain data, so that it can be checked")
    _name(design.lattice, "a design's lattice")
    if expect(design.directions, Integral, "a design's directions") not in BAND_ANGLES:
        raise damaged(f"a design must have 6 or 12 directions, got {design.directions}")
    return design


@functools.cache
def _field_types(kind: type) -> dict[str, Any]:
    hints = typing.get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind) if field.init}


@functools.cache
def _our_classes() -> dict[str, type]:
    return {kind.__name__: kind for kind in (FilterBank, *_descendants(Design)) if _is_ours(kind)}


def _is_ours(kind: type) -> bool:
    return dataclasses.is_dataclass(kind) and kind.__module__.startswith("qdwt.banks.")


def _descendants(kind: Any) -> Iterator[type]:
    for child in kind.__subclasses__():
        yield child
        yield from _descendants(child)
