"""A compact wavelet as a chain of standard operators, for whatever must see each step: an export, or a derivative."""

from collections.abc import Sequence

import torch
from torch import Tensor

from qdwt._torch.dtypes import widened
from qdwt._torch.private import for_any_size
from qdwt._torch.tracing import is_portable_graph, is_recording
from qdwt.transform.compact import plain, undecimated
from qdwt.transform.compact.call import Taps


def apply(x: Tensor, taps: Taps, paired: Sequence[bool]) -> list[Tensor]:
    filters, settings = taps.for_engine("plain", x), taps.settings
    with for_any_size(x.shape):
        if settings.decimate:
            parts = plain.analyse(_precise(x), filters, taps.grids(), paired)
        else:
            parts = undecimated.analyse(_precise(x), filters, paired, settings.mode)
        return [_finished(part, x) for part in parts]


def apply_adjoint(parts: Sequence[Tensor], taps: Taps) -> Tensor:
    filters, settings, wide = taps.for_engine("plain", parts[-1]), taps.settings, [_precise(part) for part in parts]
    with for_any_size(parts[-1].shape):
        if settings.decimate:
            x = plain.synthesise(wide, filters, taps.grids())
        else:
            x = undecimated.synthesise(wide, filters, taps.size, settings.mode, is_inverse=taps.side == "synthesis")
        return _finished(x, parts[-1])


def _precise(x: Tensor) -> Tensor:
    """Half precision is rounded once, at the end. An exported graph keeps its own precision, for runtimes to use."""
    return x if is_portable_graph() else widened(x)


def _finished(result: Tensor, like: Tensor) -> Tensor:
    """The engines give slices of their convolutions' results. A graph needs a copy whatever their strides are."""
    result = result if result.is_complex() or result.dtype == like.dtype else result.to(like.dtype)
    return result.clone(memory_format=torch.contiguous_format) if is_recording() else result.contiguous()
