"""How a call reaches an engine. That depends on who is watching: autograd, `torch.func`, a compiler or an exporter.

A route gives a `Call` its derivatives, whatever its family. Each has an `analyse` and a `synthesise` for batches.
"""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from qdwt._torch.private import is_functionalising, is_transformed
from qdwt._torch.tracing import is_recording, needs_autograd, stays_in_process
from qdwt.transform.call import Call, place_for, place_in_graph
from qdwt.transform.routes import compiled, eager, learnable


def analyse(x: Tensor, call: Call, paired: Sequence[bool]) -> list[Tensor]:
    """Each level's subbands and then the lowpass, for real images with any leading dimensions."""
    if _needs_no_route([x], call):
        return call.analyse(x, paired, place_for([x]))
    (batch,) = call.to_batches([x], x)
    return call.from_batches(_choose(batch, call).analyse(batch, call, paired), x)


def synthesise(parts: Sequence[Tensor], call: Call) -> Tensor:
    """The inverse of `analyse` on the side "synthesis", and its adjoint on the side "analysis"."""
    if _needs_no_route(parts, call):
        return call.synthesise(parts, place_for(parts))
    batches = call.to_batches(parts, parts[-1])
    return call.from_batches([_choose(batches[-1], call).synthesise(batches, call)], parts[-1])[0]


def _needs_no_route(tensors: Sequence[Tensor], call: Call) -> bool:
    """Whether nobody is watching, and an engine takes the tensors. For a small image, a route would double the time."""
    return call.weights is None and not (is_recording() or needs_autograd(tensors)) and call.is_batch(tensors[-1])


def _choose(x: Tensor, call: Call) -> Any:
    if call.weights is not None:
        has_stages = call.settings.decimate and call.settings.dims == 2
        return learnable if has_stages and not (is_recording() or is_transformed()) else _Traced
    if is_recording():
        can_call_qdwt = stays_in_process() and type(x) is Tensor and not is_transformed()
        return compiled if can_call_qdwt and x.numel() else _Traced
    return _Traced if is_functionalising() else eager


class _Traced:
    """The route for whatever must see each step: a chain of standard operators, which bring their own derivatives."""

    @staticmethod
    def analyse(x: Tensor, call: Call, paired: Sequence[bool]) -> list[Tensor]:
        return call.analyse(x, paired, place_in_graph())

    @staticmethod
    def synthesise(parts: Sequence[Tensor], call: Call) -> Tensor:
        return call.synthesise(parts, place_in_graph())
