"""Standing in a graph of `torch.fx.symbolic_trace` as one call, as torch's own layers do.

That tracer knows no shapes, and the transform cannot take a step without them.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from torch import nn
from torch.fx import Proxy

F = TypeVar("F", bound=Callable)

#: By the type that a leaf returns: what makes a richer proxy for it, from the plain one and the leaf's named arguments.
RESULT_PROXIES: dict[type, Callable[[Proxy, dict[str, Any]], Proxy]] = {}


def fx_leaf(function: F) -> F:
    """Make a public function, or a module's method, one node of a symbolic trace."""
    is_method = next(iter(inspect.signature(function).parameters)) == "self"

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        first = args[is_method] if len(args) > is_method else next(iter(kwargs.values()), None)
        if isinstance(first, (tuple, list)) and first:  # a pair (low, bands)
            first = first[0]
        if not isinstance(first, Proxy):
            return function(*args, **kwargs)
        return _enriched(_record(first.tracer, call, is_method, args, kwargs), function, args, kwargs)

    # A compiler keeps its graphs with the code object, and only a few for each, so every function needs its own.
    wrapper: Any = call
    wrapper.__code__ = wrapper.__code__.replace(co_name=function.__name__)
    return cast(F, wrapper)


def _record(tracer: Any, leaf: Callable, is_method: bool, args: tuple, kwargs: dict[str, Any]) -> Proxy:
    if not is_method:
        return tracer.create_proxy("call_function", leaf, args, kwargs)
    path = _path(tracer, args[0])
    if leaf.__name__ == "forward":
        return tracer.create_proxy("call_module", path, args[1:], kwargs)
    module = tracer.create_proxy("get_attr", path, (), {})
    return tracer.create_proxy("call_method", leaf.__name__, (module, *args[1:]), kwargs)


def _enriched(result: Proxy, function: Callable, args: tuple, kwargs: dict[str, Any]) -> Proxy:
    signature = inspect.signature(function)
    returned = signature.return_annotation
    for kind in getattr(returned, "__constraints__", [returned]):  # a type variable stands for any of several
        if kind in RESULT_PROXIES:
            arguments = signature.bind(*args, **kwargs)
            arguments.apply_defaults()
            return RESULT_PROXIES[kind](result, arguments.arguments)
    return result


def _path(tracer: Any, module: nn.Module) -> str:
    """The name of `module` in the traced model. A graph cannot call its own root, so that becomes the child "layer"."""
    if tracer.root is module:
        tracer.root = nn.ModuleDict({"layer": module}).train(module.training)
    for name, child in tracer.root.named_modules():
        if child is module:
            return name
    raise ValueError(f"torch.fx cannot trace {module}, which is not part of the model; make it an attribute of one")
