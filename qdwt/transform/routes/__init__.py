"""How a call reaches an engine. That depends on who is watching: autograd, `torch.func`, a compiler or an exporter."""

from collections.abc import Sequence
from types import ModuleType

from torch import Tensor

from qdwt._torch.private import is_functionalising, is_transformed
from qdwt._torch.tracing import is_recording, stays_in_process
from qdwt.transform.filters import Filters
from qdwt.transform.routes import compiled, eager, eager_learnable, traced


def analyse(x: Tensor, filters: Filters, paired: Sequence[bool]) -> list[Tensor]:
    """`Engine.analyse`, with all its derivatives."""
    return _route(x, filters).analyse(x, filters, paired)


def synthesise(parts: Sequence[Tensor], filters: Filters) -> Tensor:
    """`Engine.synthesise`, with all its derivatives."""
    return _route(parts[-1], filters).synthesise(parts, filters)


def _route(x: Tensor, filters: Filters) -> ModuleType:
    fixed = filters.kernels is None
    if is_recording():
        return compiled if fixed and stays_in_process() and type(x) is Tensor and not is_transformed() else traced
    if fixed:
        return traced if is_functionalising() else eager
    return eager_learnable if filters.settings.decimate and not is_transformed() else traced
