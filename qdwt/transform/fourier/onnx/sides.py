"""Refusing free heights and widths for an FFT wavelet, where the TorchScript exporter would write a wrong graph."""

import warnings
from typing import Any

import torch
from torch import Tensor

from qdwt._torch.tracing import is_onnx_export
from qdwt.transform.checks import FIXED_SIDES

_RESIZING = ("onnx::Resize", "onnx::Slice", "onnx::GridSample", "onnx::RoiAlign")


def with_fixed_sides(x: Tensor) -> Tensor:
    """`x`. That exporter reads `dynamic_axes` only after the trace, so the check is a node of the graph."""
    return _Check.apply(x) if torch.jit.is_tracing() and is_onnx_export() else x


class _Check(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        return x.clone()

    @staticmethod
    def symbolic(context: Any, x: Any) -> Any:
        # Sides that the exporter merely failed to infer are no fault, so an input must have free ones too.
        shapes = [value.type().varyingSizes() for value in context.graph.inputs()]
        is_free = any(shape and len(shape) > 2 and None in shape[-2:] for shape in shapes)
        if is_free and None in (x.type().varyingSizes() or [None])[-2:]:
            if not any(map(_may_fix_sides, context.graph.nodes())):
                raise ValueError(FIXED_SIDES)
            warnings.warn(f"unless the model resizes or crops its input to one size: {FIXED_SIDES}", stacklevel=1)
        return context.op("Identity", x)


def _may_fix_sides(node: Any) -> bool:
    """A slice of a shape is no crop."""
    return node.kind() in _RESIZING and node.inputsAt(0).node().kind() != "onnx::Shape"
