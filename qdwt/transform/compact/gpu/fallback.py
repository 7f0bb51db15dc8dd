"""`split` and `merge` by the plain engine. They run wherever the Triton kernels do not."""

from torch import Tensor

from qdwt._torch.layout import empty
from qdwt.transform.compact import plain
from qdwt.transform.compact.geometry import Grid


def split(x: Tensor, taps: Tensor, paired: bool, channels_last: bool, grid: Grid) -> tuple[Tensor, Tensor]:
    bands, low = plain.analyse(x, [taps[0].to(x.dtype)], [grid], [paired])
    return _copied(low, channels_last), _copied(bands, channels_last)


def merge(low: Tensor, bands: Tensor, taps: Tensor, channels_last: bool, grid: Grid) -> Tensor:
    return _copied(plain.synthesise([bands, low], [taps[0].to(low.dtype)], [grid]), channels_last)


def _copied(x: Tensor, channels_last: bool) -> Tensor:
    """A slice of a convolution's result, in memory of its own with the strides that the kernels give."""
    return empty(x.shape, x, x.dtype, channels_last).copy_(x)
