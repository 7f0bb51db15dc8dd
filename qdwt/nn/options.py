"""Checking and showing the options of losses and penalties."""

import math
from collections.abc import Iterable, Mapping

from torch import Tensor


def checked_weights(weights: Iterable[float] | None, name: str, counts: set[int]) -> tuple[float, ...] | None:
    """`weights` as Python numbers. `counts` holds the length that each of its uses needs."""
    if weights is None:
        return None
    if len(counts) > 1:
        raise ValueError(f"{name} needs levels with equally many directions, got levels with {sorted(counts)}")
    if not isinstance(weights, Iterable):
        raise TypeError(f"{name} must be a list of {min(counts)} numbers, got {weights!r}")
    checked = tuple(checked_weight(weight, f"each of {name}") for weight in weights)
    if len(checked) not in counts:
        raise ValueError(f"{name} must have {min(counts)} entries, got {len(checked)}")
    return checked


def checked_weight(weight: float, name: str) -> float:
    is_number = hasattr(weight, "__float__") and getattr(weight, "ndim", 0) == 0
    if not is_number or (isinstance(weight, Tensor) and weight.requires_grad):
        raise TypeError(f"{name} must be a fixed number, got {weight!r}")
    if not 0 <= weight < math.inf:
        raise ValueError(f"{name} must be finite and zero or more, got {weight}")
    return float(weight)


def changed_options(module: object, defaults: Mapping[str, object]) -> str:
    """The end of a `repr`: each attribute that differs from its default, after a comma."""
    values = {name: getattr(module, name) for name in defaults}
    return "".join(f", {name}={value!r}" for name, value in values.items() if value != defaults[name])
