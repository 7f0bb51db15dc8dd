"""How a call reaches an engine. That depends on who is watching: autograd, `torch.func`, a compiler or an exporter.

Each route is a module with `apply` and `apply_adjoint`, which have all their derivatives. Those here serve
the FFT wavelets, and those of the same names in `compact/` the compact ones.
"""

from collections.abc import Sequence
from types import ModuleType

from torch import Tensor

from qdwt._torch.dtypes import COMPLEX
from qdwt._torch.private import is_functionalising, is_transformed
from qdwt._torch.tracing import is_recording, stays_in_process
from qdwt.transform import engines
from qdwt.transform.compact.call import Taps
from qdwt.transform.fourier.call import Filters
from qdwt.transform.routes import compact, compiled, eager, eager_learnable, traced
from qdwt.transform.routes.linear import needs_autograd


def straight_engine(tensors: Sequence[Tensor], filters: Filters) -> str:
    """The engine, "cpu" or "gpu", if nobody is watching and it can take the tensors of an FFT wavelet as they are.

    It then needs no route. For a small image, the eager one would double the time.
    """
    if filters.kernels is not None or is_recording() or needs_autograd(tensors):
        return ""
    engine = engines.for_tensors(tensors, filters.settings.decimate)
    return engine if engine in ("cpu", "gpu") and tensors[-1].dtype in COMPLEX and tensors[-1].numel() > 0 else ""


def for_filters(x: Tensor, filters: Filters) -> ModuleType:
    """The route of an FFT wavelet."""
    if filters.kernels is not None:
        return eager_learnable if filters.settings.decimate and _can_learn_eagerly() else traced
    return _fixed(x, eager, compiled, traced)


def for_taps(x: Tensor, taps: Taps) -> ModuleType:
    """The route of a compact wavelet."""
    if not taps.settings.decimate:
        return compact.traced
    if taps.rotations is not None:
        return compact.eager_learnable if _can_learn_eagerly() else compact.traced
    return _fixed(x, compact.eager, compact.compiled, compact.traced)


def _fixed(x: Tensor, eager: ModuleType, compiled: ModuleType, traced: ModuleType) -> ModuleType:
    if is_recording():
        return compiled if stays_in_process() and type(x) is Tensor and not is_transformed() else traced
    return traced if is_functionalising() else eager


def _can_learn_eagerly() -> bool:
    return not (is_recording() or is_transformed())
