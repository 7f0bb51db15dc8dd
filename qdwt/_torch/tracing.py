"""Telling who is recording the operations, if anyone."""

import sys
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from qdwt._torch.private import constant, has_plain_memory, is_fx_recording, is_transformed, is_watched


def is_recording() -> bool:
    """Whether `torch.compile`, `torch.export`, `torch.jit.trace` or `make_fx` is making a graph."""
    return torch.compiler.is_compiling() or torch.jit.is_tracing() or is_fx_recording()


def stays_in_process() -> bool:
    """Whether that graph is `torch.compile`'s, which may call qdwt. Any other may be run where there is no qdwt."""
    can_tell = hasattr(torch.compiler, "is_exporting")  # from torch 2.7
    return can_tell and torch.compiler.is_dynamo_compiling() and not torch.compiler.is_exporting()


@constant  # or the compiler would answer for itself, always with no
def is_onnx_export() -> bool:
    """Whether the graph is meant for ONNX."""
    return "torch.onnx" in sys.modules and torch.onnx.is_in_onnx_export()


def is_portable_graph() -> bool:
    """Whether a graph is being made that must hold standard operators only."""
    return is_recording() and not stays_in_process()


def needs_autograd(inputs: Sequence[Tensor]) -> bool:
    """Whether an operation on these tensors may be asked for a derivative, or be mapped over a batch."""
    return is_transformed() or (torch.is_grad_enabled() and True in [x.requires_grad for x in inputs])


def can_be_read(tensor: Tensor) -> bool:
    """Whether Python can look at the values without waiting for a device or upsetting a tracer."""
    return not is_recording() and tensor.is_cpu and type(tensor) in (Tensor, nn.Parameter) and has_plain_memory(tensor)


def may_bypass_torch(*tensors: Tensor) -> bool:
    """Whether these are ordinary float32 CPU tensors, and no tracer, autograd or autocast is at work."""
    return (
        all(can_be_read(tensor) and tensor.dtype == torch.float32 for tensor in tensors)
        and not needs_autograd(tensors)
        and not (is_watched() or torch.is_autocast_enabled("cpu"))
    )
