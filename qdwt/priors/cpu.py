"""The learned penalty's gradient: by the optional C++ extension in `kernel/` where it applies, and otherwise by torch.

The extension takes addresses on trust, so every tensor's shape, dtype and layout is checked here.
"""

import ctypes

import torch
from torch import Tensor

from qdwt._native import Extension
from qdwt._torch.private import materialised
from qdwt._torch.tracing import may_bypass_torch
from qdwt.priors.network import LEVELS, Level, Penalty

extension = Extension("qdwt.priors._penalty")

#: The instruction set in use, or "" to leave everything to torch.
variant = next(iter(extension.variants), "")

with torch.device("meta"):
    _SHAPES = {name: weight.shape for name, weight in Level(is_finest=False).named_parameters()}
_FINEST = len(_SHAPES) - 2  # it has no `down` and no `up`


def gradient(penalty: Penalty, parts: Tensor) -> Tensor:
    """`penalty.gradient(parts)`."""
    if not (variant and parts.numel() and may_bypass_torch(parts)):
        return penalty.gradient(parts)
    names = list(_SHAPES)
    slots = [(depth, name) for depth in range(LEVELS) for name in (names if depth else names[:_FINEST])]
    levels = penalty.finest_first()
    weights = [getattr(levels[depth], name) for depth, name in slots]
    if not may_bypass_torch(*weights) or [w.shape for w in weights] != [_SHAPES[name] for _, name in slots]:
        return penalty.gradient(parts)
    parts, *weights = (materialised(tensor).contiguous() for tensor in (parts, *weights))
    addresses = [weight.data_ptr() for weight in weights]
    table = (ctypes.c_void_p * (LEVELS * len(names)))(*addresses[:_FINEST], 0, 0, *addresses[_FINEST:])
    result = extension.empty(parts.shape, parts.dtype)
    where = parts.data_ptr(), result.data_ptr(), tuple(parts.shape), ctypes.addressof(table)
    extension.module.gradient(variant, *where, torch.get_num_threads())
    return result
