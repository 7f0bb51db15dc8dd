"""Letting `torchinfo.summary` measure `Coefficients`.

torchinfo knows only tensors, lists, tuples and dicts, and has no registry for other containers. `Coefficients` cannot
be one of those: `DistributedDataParallel` and others rebuild them as plain ones, which would drop the size and the
settings. So two of torchinfo's functions are wrapped, and behave as before for everything else.
"""

import functools
from collections.abc import Callable
from typing import Any

from qdwt._imports import when_imported
from qdwt._torch.private import pytree


def register_with_torchinfo(container: Any) -> None:
    """Have torchinfo, if it is ever imported, see `container` as its `flatten()`: one vector for each image."""

    def as_vectors(data: Any) -> Any:
        if not any(isinstance(leaf, container) for leaf in pytree.tree_leaves(data, is_container)):
            return data
        return pytree.tree_map_only(container, container.flatten, data, is_container)

    def is_container(value: Any) -> bool:
        return isinstance(value, container)

    def wrapped(measure: Callable[..., Any]) -> Callable[..., Any]:
        return functools.wraps(measure)(lambda data, *args, **kwargs: measure(as_vectors(data), *args, **kwargs))

    def adapt(module: Any) -> None:
        if hasattr(layer_info := getattr(module, "LayerInfo", None), "calculate_size"):
            layer_info.calculate_size = staticmethod(wrapped(layer_info.calculate_size))  # type: ignore[union-attr]
        if hasattr(module, "get_input_data_sizes"):
            module.get_input_data_sizes = wrapped(module.get_input_data_sizes)

    when_imported("torchinfo.torchinfo", adapt)
