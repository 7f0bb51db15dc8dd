"""What the blocks share: a transform, the check of their input, and the shape and layout of their output."""

from contextlib import AbstractContextManager

import torch
from torch import Tensor, nn

from qdwt._torch.private import fixed, for_any_size
from qdwt.transform import QDWT


class Block(nn.Module):
    """A module on top of a fixed transform."""

    transform: QDWT

    def __repr__(self) -> str:
        """One line, as for torch's own layers: `extra_repr` says all that the submodules would."""
        return f"{type(self).__name__}({self.extra_repr()})"

    def extra_repr(self) -> str:
        return self.transform.extra_repr()

    @property
    def _dims(self) -> int:
        return getattr(self.transform, "dims", 2)

    def _for_any_size(self, x: Tensor) -> AbstractContextManager:
        """Around a block's work, which an export may then run at any size, if the wavelet is compact."""
        is_compact = getattr(self.transform, "is_compact", False)  # users put transforms of their own in its place
        return for_any_size(x.shape if is_compact else ())

    def _check_maps(self, x: Tensor) -> None:
        name = type(self).__name__
        check_tensor(x, f"{name}'s input")
        if x.ndim <= self._dims or 0 in fixed(x.shape[-self._dims :]):
            sides = "H, W" if self._dims == 2 else "D, H, W"
            raise ValueError(
                f"{name} takes (B, C, {sides}) or (C, {sides}), each side at least 1, got {tuple(x.shape)}"
            )


def check_tensor(x: Tensor, name: str) -> None:
    if not isinstance(x, Tensor):
        raise TypeError(f"{name} must be a torch.Tensor, got {type(x).__name__}; torch.as_tensor converts an array")
    if not (x.is_floating_point() or x.is_complex()):
        raise TypeError(f"{name} must be a floating-point tensor, got {x.dtype}; convert it with .float()")


def has_channels_last(x: Tensor, dims: int = 2) -> bool:
    return x.ndim == dims + 2 and x.stride(1) == 1 and x.stride(2) > 1


def laid_out_like(y: Tensor, x: Tensor, dims: int = 2) -> Tensor:
    """`y` channels-last if `x` is, and otherwise contiguous."""
    if has_channels_last(x, dims):  # `vmap` refuses that `memory_format`
        return _contiguous(y.permute(0, *range(2, y.ndim), 1)).permute(0, dims + 1, *range(1, dims + 1))
    return _contiguous(y)


def _contiguous(y: Tensor) -> Tensor:
    """Whether a crop is contiguous depends on the size, so a compiler would make a graph for each answer."""
    return y.clone(memory_format=torch.contiguous_format) if torch.compiler.is_compiling() else y.contiguous()
