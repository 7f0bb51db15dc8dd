"""Wavelets as plain data, which JSON can hold and which opens without running a pickle.

A name stays a name. A design or bank of qdwt's becomes `{"class": name, "fields": {...}}`, and an array among its
fields `{"npy": text}`, the base64 of its `.npy` file. Stored files hold these names of classes and fields.
"""

import base64
import dataclasses
import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from qdwt.banks import Design, FilterBank


def describe(value: Any) -> Any:
    """A wavelet, or one of its fields, as plain data. An object of a user's own class is left as it is."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        file = io.BytesIO()
        np.save(file, value, allow_pickle=False)
        return {"npy": base64.b64encode(file.getvalue()).decode("ascii")}
    if _is_ours(type(value)):
        fields = {field.name: describe(getattr(value, field.name)) for field in dataclasses.fields(value) if field.init}
        return {"class": type(value).__name__, "fields": fields}
    return value


def restore(description: Any) -> Any:
    """The reverse of `describe`. It makes arrays and qdwt's own designs and banks, and nothing else."""
    if not isinstance(description, dict):
        return description
    if "npy" in description:
        return np.load(io.BytesIO(base64.b64decode(description["npy"])), allow_pickle=False)
    classes = {kind.__name__: kind for kind in (FilterBank, *_descendants(Design)) if _is_ours(kind)}
    if (kind := classes.get(description["class"])) is None:
        raise ValueError(f"this qdwt has no wavelet of the stored class {description['class']!r}; upgrade qdwt")
    if unknown := description["fields"].keys() - {field.name for field in dataclasses.fields(kind)}:
        raise ValueError(f"this qdwt's {kind.__name__} has none of the stored fields {sorted(unknown)}; upgrade qdwt")
    return kind(**{name: restore(field) for name, field in description["fields"].items()})


def _is_ours(kind: type) -> bool:
    return dataclasses.is_dataclass(kind) and kind.__module__.startswith("qdwt.banks.")


def _descendants(kind: Any) -> Iterator[type]:
    for child in kind.__subclasses__():
        yield child
        yield from _descendants(child)
