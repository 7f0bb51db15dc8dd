"""The learned penalty's gradient: by the optional C++ extension in `kernel/` where it applies, and otherwise by torch.

The extension takes addresses on trust, so every tensor's shape, dtype and layout is checked here.
"""

import ctypes

import torch
from torch import Tensor

from qdwt._native import Extension
from qdwt._torch.private import materialised
from qdwt._torch.tracing import may_bypass_torch
from qdwt.priors.network import Penalty

extension = Extension("qdwt.priors._penalty")

#: The instruction set in use, or "" to leave everything to torch.
variant = next(iter(extension.variants), "")

with torch.device("meta"):
    _LEVELS = [dict(level.named_parameters()) for level in Penalty().finest_first()]
_SHAPES = [weight.shape for level in _LEVELS for weight in level.values()]
_FINEST = len(_LEVELS[0])  # it has no `down` and no `up`, whose places in the extension's table stay null


def gradient(penalty: Penalty, parts: Tensor) -> Tensor:
    """`penalty.gradient(parts)`."""
    if not (variant and parts.numel() and may_bypass_torch(parts)):
        return penalty.gradient(parts)
    levels = penalty.finest_first()
    weights = [getattr(levels[depth], name) for depth, names in enumerate(_LEVELS) for name in names]
    if not may_bypass_torch(*weights) or [weight.shape for weight in weights] != _SHAPES:
        return penalty.gradient(parts)
    parts, *weights = (materialised(tensor).contiguous() for tensor in (parts, *weights))
    addresses = [weight.data_ptr() for weight in weights]
    table = (ctypes.c_void_p * (len(addresses) + 2))(*addresses[:_FINEST], 0, 0, *addresses[_FINEST:])
    result = extension.empty(parts.shape, parts.dtype)
    where = parts.data_ptr(), result.data_ptr(), tuple(parts.shape), ctypes.addressof(table)
    extension.module.gradient(variant, *where, torch.get_num_threads())
    return result
