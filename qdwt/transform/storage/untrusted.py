"""Checking the tensors and attributes that the default `torch.load` finds in a file of coefficients.

The file may be hostile. It can give a tensor any shape over a few bytes, hide a tensor's methods behind attributes, and
change a tensor again after it has been checked. What is refused here still opens with `weights_only=False`.
"""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from qdwt._torch.private import has_plain_memory
from qdwt.transform.settings import Settings, Size
from qdwt.transform.storage.serialisation import Context, with_stand_ins

#: Expanded or sparse tensors have more elements than they store, and the inverse allocates for them all. Beyond the
#: free ones, they may have so many for each that is stored: enough for empty bands at five levels over a lowpass.
FREE_ELEMENTS, MAX_EXPANSION = 1 << 22, 4096

#: Tensors on the meta device store nothing, and their inverse allocates nothing but filters of the image's size.
MAX_META_PIXELS = 1 << 24

_MAX_DIMENSIONS = 64


def checked_parts(low: Any, bands: Sequence[Any], context: Context) -> tuple[Tensor, list[Tensor]]:
    """The lowpass and the bands as tensors that the file cannot reach, if they suit the context."""
    size, settings = context
    if len(bands) != len(settings.wavelets):
        raise _refusal(f"they have bands for {len(bands)} levels, and wavelets for {len(settings.wavelets)}")
    parts = [_out_of_reach(low, "low"), *(_out_of_reach(band, f"bands[{i}]") for i, band in enumerate(bands))]
    _check_memory(parts, size)  # first, since the work of finding the shapes grows with the size
    _check_shapes(parts, size, settings)
    return parts[0], parts[1:]


def check_attributes(attributes: Any, owner: type, name: str) -> None:
    """Refuse attributes that would hide those of `owner`, or make Python or NumPy treat an object in a special way."""
    if type(attributes) is not dict or not all(type(key) is str for key in attributes):
        raise _refusal(f"the attributes of {name} must be a dict with strings for keys")
    for key in attributes:
        if key.startswith("__") or hasattr(owner, key) or key in getattr(owner, "__dataclass_fields__", ()):
            raise _refusal(f"{name} may not have an added attribute called {key[:64]!r}")


def _out_of_reach(part: Any, name: str) -> Tensor:
    """A new tensor over the same memory."""
    if not issubclass(type(part), Tensor):
        raise _refusal(f"{name} must be a tensor, got {type(part).__name__}")
    check_attributes(vars(part), Tensor, name)
    if part.is_nested or part.ndim > _MAX_DIMENSIONS:
        raise _refusal(f"{name} must be a tensor of at most {_MAX_DIMENSIONS} dimensions that is not nested")
    twin = part.detach().requires_grad_(part.requires_grad)
    twin = nn.Parameter(twin, part.requires_grad) if type(part) is nn.Parameter else twin
    vars(twin).update(vars(part))
    return twin


def _check_memory(parts: Sequence[Tensor], size: Size) -> None:
    if all(part.is_meta for part in parts):
        if math.prod(size) > MAX_META_PIXELS:
            raise _refusal(f"on the meta device an image may have {MAX_META_PIXELS} pixels, got the size {size}")
        return
    # An empty batch stores nothing, but its inverse works on one image.
    claimed = max(
        math.prod(size), sum(math.prod(part.shape) or math.prod(part.shape[-1 - len(size) :]) for part in parts)
    )
    stored = sum(dict(map(_storage, parts)).values())
    if claimed > FREE_ELEMENTS + MAX_EXPANSION * stored:
        raise _refusal(f"they stand for {claimed} numbers, and store only {stored}")


def _storage(part: Tensor) -> tuple[int, int]:
    """The address of a tensor's memory, which tensors may share, and the number of elements there."""
    if part.layout != torch.strided:
        part = part.values() if part.layout != torch.sparse_coo else part._values()
    if part.is_meta:
        return 0, 0
    if type(part) not in (Tensor, nn.Parameter) or not has_plain_memory(part):  # a class that the user has allowed
        return id(part), part.numel()
    storage = part.untyped_storage()
    return storage.data_ptr(), storage.nbytes() // part.element_size()


def _check_shapes(parts: Sequence[Tensor], size: Size, settings: Settings) -> None:
    low, *bands = (tuple(part.shape) for part in parts)
    low_shape, band_shapes = with_stand_ins(settings).shapes(size)
    batch = low[: -len(size)]
    expected = [("low", low, (*batch, *low_shape))]
    for level, (wavelet, (directions, *sides)) in enumerate(zip(settings.wavelets, band_shapes, strict=True)):
        if wavelet is None and bands[level][-3:-2] == (12,):  # an exported program did not store the design
            directions = 12
        expected.append((f"bands[{level}]", bands[level], (*batch, directions, *sides)))
    for name, found, needed in expected:
        if found != needed:
            raise _refusal(f"{name} has shape {found}, but an image of size {size} needs {needed}")


def _refusal(problem: str) -> ValueError:
    return ValueError(
        f"the default torch.load refuses these coefficients: {problem}; if you trust the file, open it with "
        "torch.load(..., weights_only=False)"
    )
