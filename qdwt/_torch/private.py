"""Every use of a private part of torch, each with its reason. The tests notice when one of them changes."""

import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.autograd import forward_ad
from torch.utils import _pytree as pytree  # the only registry of containers that torch.func and torch.export read
from torch.utils.data._utils.collate import default_collate_fn_map  # `default_collate` documents it, but hides it

__all__ = [
    "accept_as_program_input",
    "constant",
    "conv2d_without_tf32",
    "default_collate_fn_map",
    "fixed",
    "for_any_size",
    "has_plain_memory",
    "is_counting_flops",
    "is_functionalising",
    "is_fx_recording",
    "is_lazy_zero",
    "is_transformed",
    "is_undisturbed",
    "is_watched",
    "materialised",
    "must_stay_free",
    "pytree",
    "static",
    "version",
]

F = TypeVar("F", bound=Callable)


def constant(function: F) -> F:
    """Have `torch.compile` call `function` while it traces, and build the result into the graph.

    The public `torch.compiler.assume_constant_result` does the same, but imports the compiler, which takes a second.
    """
    function._dynamo_marked_constant = True  # type: ignore[attr-defined]
    return function


def static(tensor: Tensor) -> Tensor:
    """Keep the shape of a constant fixed under `torch.compile(dynamic=True)`, without importing the compiler."""
    tensor._dynamo_static_indices = set(range(tensor.ndim))  # type: ignore[attr-defined]
    return tensor


def is_watched() -> bool:
    """Whether a `TorchDispatchMode` expects to see each operation. It would miss the work of the CPU kernel."""
    return torch._C._len_torch_dispatch_stack() > 0


def is_counting_flops() -> bool:
    """Whether one of those modes is that of `FlopCounterMode`, which no public function tells."""
    modes = map(torch._C._get_dispatch_stack_at, range(torch._C._len_torch_dispatch_stack()))
    return any(type(mode).__module__ == "torch.utils.flop_counter" for mode in modes)


def is_fx_recording() -> bool:
    """Whether `make_fx` is recording, which no public function tells."""
    return torch._C._get_dispatch_mode(torch._C._TorchDispatchModeKey.PROXY) is not None


def is_transformed() -> bool:
    """Whether `torch.func` or forward-mode differentiation is at work. Both need rules that some operations lack."""
    return torch._C._are_functorch_transforms_active() or forward_ad._current_level >= 0


def is_undisturbed() -> bool:
    """Whether code in this thread runs as it is written: under no mode, transform, autocast or compiler's hook."""
    hook = getattr(torch._C._dynamo.eval_frame, "get_eval_frame_callback", lambda: "torch._dynamo" in sys.modules)
    has_mode = torch._C._len_torch_function_stack() > 0 or is_watched() or torch._C._is_any_autocast_enabled()
    return not (has_mode or is_transformed() or hook())


def has_plain_memory(tensor: Tensor) -> bool:
    """Whether a kernel can read this tensor at its address. Batched gradients and lazy zeros have none."""
    return torch._C._has_storage(tensor) and not (is_lazy_zero(tensor) or torch._is_functional_tensor(tensor))


def is_lazy_zero(tensor: Tensor) -> bool:
    """Whether autograd made this tensor of zeros without any memory, which the FFTs of torch 2.6 cannot take."""
    return tensor._is_zerotensor()


def materialised(tensor: Tensor) -> Tensor:
    """The tensor with its values in memory, as a kernel reads them: no lazy zeros, conjugate or negation."""
    return (tensor.clone() if is_lazy_zero(tensor) else tensor).resolve_conj().resolve_neg()


def version(tensor: Tensor) -> int:
    """A count that grows when the tensor is changed in place."""
    return tensor._version


def accept_as_program_input(container: type, children: Callable[[Any], list]) -> None:
    """An exported program of torch 2.6 flattens its inputs by a registry of its own."""
    if torch.__version__ < "2.7":
        torch.fx._pytree.register_pytree_flatten_spec(container, lambda value, _: children(value))


def is_functionalising() -> bool:
    """Whether `torch.func.functionalize` is at work, which has no rule for an autograd function."""
    stack = torch._C._functorch.get_interpreter_stack() or []
    return any(level.key() == torch._C._functorch.TransformType.Functionalize for level in stack)


def conv2d_without_tf32(
    x: Tensor,
    weight: Tensor,
    stride: Sequence[int],
    padding: Sequence[int],
    dilation: Sequence[int],
    transposed_to: Sequence[int] | None = None,
) -> Tensor:
    """`conv2d`, or its transpose to a size, with TF32 refused for this call.

    The public switch is the whole process's, so threads would race.
    """
    cudnn, spare = torch.backends.cudnn, [0, 0]
    if transposed_to:
        axes = zip(transposed_to, weight.shape[2:], stride, padding, dilation, strict=True)
        spare = [(side + 2 * pad - spread * (taps - 1) - 1) % step for side, taps, step, pad, spread in axes]
    geometry = stride, padding, dilation, bool(transposed_to), spare, 1
    is_deterministic = cudnn.deterministic or torch.are_deterministic_algorithms_enabled()
    return torch._convolution(x, weight, None, *geometry, cudnn.benchmark, is_deterministic, cudnn.enabled, False)


def for_any_size(shape: Sequence[int]) -> AbstractContextManager:
    """Keep `torch.export` from recording conditions on the sizes in `shape`, around code that is right for any.

    It cannot prove even that 2⌈h/2⌉ ≥ h, and fails on any condition that it cannot prove for a named `Dim`.
    """
    if torch.compiler.is_compiling() and not torch.compiler.is_dynamo_compiling():
        for side in shape:
            if isinstance(side, torch.SymInt):
                return side.node.shape_env.suppress_guards()
    return nullcontext()


def fixed(sizes: Sequence[int]) -> list[int]:
    """Sizes that are the same in every run of a graph, as numbers. `torch.jit.trace` has tensors, and would warn."""
    if not torch.jit.is_tracing():
        return list(sizes)
    state = torch._C._get_tracing_state()
    torch._C._set_tracing_state(None)  # type: ignore[attr-defined]
    try:
        return [int(size) for size in sizes]
    finally:
        torch._C._set_tracing_state(state)  # type: ignore[attr-defined]


def must_stay_free(side: int) -> bool:
    """Whether `torch.export` would fail if this size were fixed. With `Dim.AUTO` it would not."""
    if not isinstance(side, torch.SymInt):
        return False
    for tracked in side.node.shape_env.tracked_fakes or ():
        constraints = getattr(tracked.symbolic_context, "constraint_sizes", None) or ()
        for size, constraint in zip(getattr(tracked.fake, "shape", ()), constraints, strict=False):
            is_source = isinstance(size, torch.SymInt) and size.node.expr.free_symbols & side.node.expr.free_symbols
            if is_source and constraint is not None and not constraint.warn_only:
                return True
    return False
