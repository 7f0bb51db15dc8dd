"""`Coefficients` in a graph of `torch.fx.symbolic_trace`.

A graph cannot hold a lambda. So the stand-in for coefficients knows its number of levels, and `map` traces the function
once for each.
"""

from collections.abc import Callable
from typing import Any, ClassVar

from torch.fx import Proxy

from qdwt._torch.fx import RESULT_PROXIES

_OPERATORS = "__add__", "__radd__", "__sub__", "__neg__", "__mul__", "__rmul__", "__truediv__"
_METHODS = "replace", "detach", "clone", "to", "pin_memory", "unflatten", "select"


class _CoefficientsProxy(Proxy):
    map: ClassVar[Callable]

    def __init__(self, proxy: Proxy, levels: int) -> None:
        super().__init__(proxy.node, proxy.tracer)
        self._levels = levels

    @property
    def bands(self) -> list[Proxy]:
        bands: Any = super().__getattr__("bands")
        return [bands[level] for level in range(self._levels)]


def register_with_fx(container: Any) -> None:
    """Have the functions that return `container` give the stand-in for it."""
    RESULT_PROXIES[container] = _stand_in
    _CoefficientsProxy.map = container.map
    for name in (*_OPERATORS, *_METHODS):
        setattr(_CoefficientsProxy, name, _giving_coefficients(name))


def _stand_in(result: Proxy, arguments: dict[str, Any]) -> Proxy:
    """The levels are those of the layer, of `decompose`'s argument, or of the coefficients that were thresholded."""
    first = next(iter(arguments.values()))
    if isinstance(first, _CoefficientsProxy):
        return _CoefficientsProxy(result, first._levels)
    levels = arguments.get("levels") if isinstance(first, Proxy) else first.levels
    return result if levels is None or isinstance(levels, Proxy) else _CoefficientsProxy(result, levels)


def _giving_coefficients(name: str) -> Callable[..., Proxy]:
    def method(self: _CoefficientsProxy, *args: Any, **kwargs: Any) -> Proxy:
        plain = getattr(Proxy(self.node, self.tracer), name)
        return _CoefficientsProxy(plain(*args, **kwargs), self._levels)

    return method
