"""NumPy arrays in, NumPy arrays out, for the functions that take either them or tensors."""

from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

Images = TypeVar("Images", Tensor, np.ndarray)


def from_array(x: Tensor | np.ndarray, name: str = "x") -> Tensor:
    """A float or complex array as a CPU tensor, sharing its memory where torch can. Anything else is left as it is."""
    if not isinstance(x, np.ndarray):
        return x
    if isinstance(x, np.ma.MaskedArray):
        raise TypeError(f"{name} is a masked array, whose mask would be lost; fill it first, as in {name}.filled(...)")
    if x.dtype.char not in "efdFD":
        raise TypeError(
            f"{name} must be a floating-point or complex array of at most double precision, got {x.dtype}; "
            "convert it with .astype('float32')"
        )
    if not (x.dtype.isnative and x.flags.writeable) or any(step < 0 or step % x.itemsize for step in x.strides):
        x = np.array(x, x.dtype.newbyteorder("="), order="C")
    return torch.from_numpy(x)


def like_input(result: Tensor, x: Images) -> Images:
    """`result` as an array if `x` is one."""
    return result.numpy(force=True) if isinstance(x, np.ndarray) else result
