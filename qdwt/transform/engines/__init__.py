"""The engines that do the work, and the one place that chooses among them.

An engine is a module with the three functions of `Engine`. It sees only batches (B, H, W) of real images whose size
fits the levels, and only real wavelets: a complex band is a pair of real ones.
"""

import os
from collections.abc import Sequence
from typing import Protocol

import torch
from torch import Tensor

from qdwt._torch.private import constant, has_plain_memory, is_watched
from qdwt._torch.tracing import is_onnx_export
from qdwt.transform.engines import cpu, gpu, onnx, portable
from qdwt.transform.engines.onnx import undecimated as onnx_undecimated
from qdwt.transform.engines.portable import undecimated

VARIABLE = "QDWT_ENGINE"  # "portable" turns both kernels off


class Engine(Protocol):
    def prepare(self, filters: Tensor, width: int) -> Tensor:
        """The filters (1 + J, n, R, C) on the orbits of a level of this width, in the form that this engine reads."""

    def analyse(self, x: Tensor, filters: Sequence[Tensor], paired: Sequence[bool]) -> list[Tensor]:
        """Each level's bands (B, J, h, w), finest first, then the lowpass. Paired bands are complex (B, J/2, h, w)."""

    def synthesise(self, parts: Sequence[Tensor], filters: Sequence[Tensor]) -> Tensor:
        """The adjoint of `analyse`, and so its inverse when given the synthesis filters."""


ENGINES: dict[str, Engine] = {
    "portable": portable,
    "cpu": cpu,
    "gpu": gpu,
    "undecimated": undecimated,
    "onnx": onnx,
    "onnx undecimated": onnx_undecimated,
}


@constant
def for_device(device: torch.device) -> str:
    """The name of the engine for a decimated transform of ordinary tensors on `device`."""
    wish = os.environ.get(VARIABLE, "")
    if wish not in ("", "auto", "portable"):
        raise ValueError(f"{VARIABLE} must be 'portable' or 'auto', got {wish!r}")
    if wish == "portable":
        return "portable"
    if device.type != "cpu":
        return "gpu"
    return "cpu" if cpu.available else "portable"


def for_tensors(tensors: Sequence[Tensor], decimate: bool) -> str:
    """The name of the engine for a call on these tensors."""
    if not decimate:
        return "undecimated"
    name = for_device(tensors[0].device)
    if name == "cpu":
        return name if are_ordinary(tensors) else "portable"
    return name if all(map(_is_plain, tensors)) else "portable"


def for_graph(decimate: bool) -> str:
    """The name of the engine for a graph, or anything else that must see each step as a standard operator."""
    if is_onnx_export():
        return "onnx" if decimate else "onnx undecimated"
    return "portable" if decimate else "undecimated"


def are_ordinary(tensors: Sequence[Tensor]) -> bool:
    """Whether these are plain tensors in main memory, with no mode watching what is done to them."""
    return not is_watched() and all(tensor.is_cpu and _is_plain(tensor) for tensor in tensors)


def _is_plain(tensor: Tensor) -> bool:
    """A subclass knows torch's own operators at most."""
    return type(tensor) is Tensor and has_plain_memory(tensor)
