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
from qdwt.transform.compact import cpu as convolution_cpu
from qdwt.transform.compact import gpu as convolution_gpu
from qdwt.transform.compact import plain
from qdwt.transform.compact.engine import ConvolutionEngine
from qdwt.transform.fourier import cpu, gpu, onnx
from qdwt.transform.fourier import plain as portable
from qdwt.transform.fourier.onnx import undecimated as onnx_undecimated
from qdwt.transform.fourier.plain import undecimated

VARIABLE = "QDWT_ENGINE"  # "portable" turns the C++ and Triton kernels off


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

CONVOLUTIONS: dict[str, ConvolutionEngine] = {"plain": plain, "gpu": convolution_gpu}
if convolution_cpu.available:
    CONVOLUTIONS["cpu"] = convolution_cpu


@constant
def for_device(device: torch.device) -> str:
    """The name of the engine for a decimated transform of ordinary tensors on `device`."""
    if _kernels_are_off():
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


@constant
def convolution_for_device(device: torch.device) -> str:
    """The name of the engine for a decimated compact wavelet, for ordinary tensors on `device`."""
    if _kernels_are_off():
        return "plain"
    name = "cpu" if device.type == "cpu" else "gpu"
    return name if name in CONVOLUTIONS else "plain"


def convolution_for_tensors(tensors: Sequence[Tensor]) -> str:
    """The name of the engine for a decimated compact wavelet, for a call on these tensors."""
    name = convolution_for_device(tensors[0].device)
    can_run = are_ordinary(tensors) if name == "cpu" else all(map(_is_plain, tensors))
    return name if can_run and tensors[-1].numel() else "plain"


def for_graph(decimate: bool) -> str:
    """The name of the engine for a graph, or anything else that must see each step as a standard operator."""
    if is_onnx_export():
        return "onnx" if decimate else "onnx undecimated"
    return "portable" if decimate else "undecimated"


def are_ordinary(tensors: Sequence[Tensor]) -> bool:
    """Whether these are plain tensors in main memory, with no mode watching what is done to them."""
    for tensor in tensors:
        if not (tensor.is_cpu and _is_plain(tensor)):
            return False
    return not is_watched()


def _kernels_are_off() -> bool:
    wish = os.environ.get(VARIABLE, "")
    if wish not in ("", "auto", "portable"):
        raise ValueError(f"{VARIABLE} must be 'portable' or 'auto', got {wish!r}")
    return wish == "portable"


def _is_plain(tensor: Tensor) -> bool:
    """A subclass knows torch's own operators at most."""
    return type(tensor) is Tensor and has_plain_memory(tensor)
