"""Halving and doubling the resolution without losing anything."""

import warnings
from collections.abc import Sequence

import torch
from torch import Tensor

from qdwt._torch.fx import fx_leaf
from qdwt._torch.private import fixed
from qdwt._torch.tracing import is_recording
from qdwt.nn import channels
from qdwt.nn.block import Block, laid_out_like
from qdwt.transform import QDWT
from qdwt.transform.checks import are_equal, as_size
from qdwt.transform.fourier.geometry import extend
from qdwt.transform.settings import Size, Wavelet


class _Resampling(Block):
    def __init__(self, wavelet: Wavelet = "frame", *, dims: int = 2) -> None:
        super().__init__()
        self.transform = QDWT(1, wavelet, dims=dims)
        if self.transform.lattice != "dyadic" or any(self.transform.is_complex):
            raise ValueError(
                f"{type(self).__name__} needs real bands of the lowpass's shape, which {wavelet!r} does not have; "
                "use 'frame', 'compact', a qdwt.banks.Frame, or a separable wavelet such as 'haar'"
            )

    def extra_repr(self) -> str:
        return f"wavelet={self.transform.wavelet!r}" + ", dims=3" * (self._dims == 3)


class Downsample(_Resampling):
    """One level of a real wavelet as channels: (B, C, H, W) to (B, PC, ⌈H/2⌉, ⌈W/2⌉). `Upsample` undoes it exactly.

    Channel Pc is the lowpass of channel c, at twice its brightness, and the next P - 1 are its subbands, in `QDWT`'s
    order. P is 7 with six directions, and 4 with a separable wavelet. Even sizes keep their energy, unless the wavelet
    is biorthogonal. The image wraps round, and an odd side first gains one sample: a copy of its last, or with an FFT
    wavelet the mean of its two ends.

    Args:
        wavelet: "frame", "compact", a separable one such as "haar", or a design such as `qdwt.banks.Frame(ring=0.5)`.
        dims: 3 halves the depth or time of (B, C, D, H, W) too, with a separable wavelet or "compact". P is then twice
            as large, and the lowpass √8 times as bright.

    >>> Downsample()(torch.rand(2, 3, 32, 45)).shape
    torch.Size([2, 21, 16, 23])
    >>> Downsample("haar", dims=3)(torch.rand(2, 3, 9, 32, 32)).shape
    torch.Size([2, 24, 5, 16, 16])
    """

    @fx_leaf
    def forward(self, x: Tensor) -> Tensor:
        """The lowpass and the bands of each channel of `x`."""
        self._check_maps(x)
        dims = self._dims
        if dims == 2 and x.ndim > 4 and not torch.compiler.is_compiling():  # a warning would break the graph
            warnings.warn(
                f"Downsample takes dimension -3 of {tuple(fixed(x.shape))} for channels. For a video or a volume "
                "(B, C, D, H, W), use Downsample('haar', dims=3); for a batch of images, flatten it to (B, C, H, W).",
                stacklevel=5,
            )
        with self._for_any_size(x):
            y = channels.analyse(self.transform, x if self.transform.is_compact else _with_even_sides(x), dims)
            return laid_out_like(y, x, dims)


class Upsample(_Resampling):
    """The inverse of `Downsample`: (B, PC, h, w) to (B, C, 2h, 2w), or to the `size` that is given.

    Args:
        wavelet: that of the `Downsample`.
        dims: likewise.

    >>> x = torch.rand(2, 3, 32, 45)
    >>> torch.allclose(Upsample()(Downsample()(x), size=(32, 45)), x, atol=1e-5)
    True
    """

    @fx_leaf
    def forward(self, y: Tensor, size: Sequence[int] | None = None) -> Tensor:
        """The maps that `y` stands for. `size` is their sides or their whole shape, and is needed for an odd side."""
        self._check_maps(y)
        dims, count = self._dims, 1 + self.transform.directions[0]
        if fixed(y.shape)[-dims - 1] % count:
            shape = f"(B, {count}C, {'d, ' * (dims == 3)}h, w)"
            raise ValueError(f"Upsample takes {shape}, as Downsample gives, got {tuple(y.shape)}")
        even = tuple([2 * side for side in y.shape[-dims:]])
        sides = even if size is None else self._checked_size(size, even, y)
        with self._for_any_size(y):
            x = channels.synthesise(self.transform, y, sides if self.transform.is_compact else even)
            if size is not None and not self.transform.is_compact:
                x = x.narrow(-2, 0, sides[0]).narrow(-1, 0, sides[1])
            return laid_out_like(x, y, dims)

    def _checked_size(self, size: Sequence[int], even: Size, y: Tensor) -> Size:
        dims = len(even)
        if isinstance(size, (tuple, list)) and len(size) == y.ndim:
            size = size[-dims:]
        sides = tuple(size) if is_recording() and len(size) == dims else as_size(size, self.transform._settings)
        if not are_equal([(side + 1) // 2 for side in sides], y.shape[-dims:]):
            raise ValueError(
                f"an input of shape {tuple(y.shape)} upsamples to the size {even}, or to one less on any side, "
                f"got size={sides}"
            )
        return sides


def _with_even_sides(x: Tensor) -> Tensor:
    """Left to itself, an FFT wavelet would pad an odd side to a fast length, which may be longer."""
    even = x.shape[-2] + x.shape[-2] % 2, x.shape[-1] + x.shape[-1] % 2
    return extend(x.flatten(0, -3), even).reshape(*x.shape[:-2], *even)
