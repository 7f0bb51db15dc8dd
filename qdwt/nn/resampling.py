"""Halving and doubling the resolution without losing anything."""

from collections.abc import Sequence

import torch
from torch import Tensor

from qdwt._torch.fx import fx_leaf
from qdwt._torch.private import fixed
from qdwt._torch.tracing import is_recording
from qdwt.banks.geometry import Shape, as_shape
from qdwt.nn.block import Block, has_channels_last, laid_out_like
from qdwt.transform import QDWT
from qdwt.transform.checks import are_equal
from qdwt.transform.fourier.geometry import extend
from qdwt.transform.settings import Wavelet

PARTS = 7  # of each channel: the lowpass and six bands


class _Resampling(Block):
    def __init__(self, wavelet: Wavelet = "frame") -> None:
        super().__init__()
        self.transform = QDWT(1, wavelet)
        if self.transform.lattice != "dyadic" or any(self.transform.is_complex):
            raise ValueError(
                f"{type(self).__name__} needs real bands of the lowpass's shape, which {wavelet!r} does not have; "
                "use 'frame', 'compact' or a qdwt.banks.Frame"
            )

    def extra_repr(self) -> str:
        return f"wavelet={self.transform.wavelet!r}"


class Downsample(_Resampling):
    """One level of a real frame as channels: (B, C, H, W) to (B, 7C, ⌈H/2⌉, ⌈W/2⌉). `Upsample` undoes it exactly.

    Channel 7c is the lowpass of channel c, at twice its brightness, and channels 7c + 1 to 7c + 6 are its subbands, in
    the order of `QDWT.angles`. Even sizes keep their energy. The image wraps round, and an odd side first gains one
    sample: the mean of its two ends, or with "compact" a copy of its last.

    Args:
        wavelet: "frame", "compact", or another real frame such as `qdwt.banks.Frame(ring=0.5)`.

    >>> Downsample()(torch.rand(2, 3, 32, 45)).shape
    torch.Size([2, 21, 16, 23])
    """

    @fx_leaf
    def forward(self, x: Tensor) -> Tensor:
        """The lowpass and the bands of each channel of `x`."""
        self._check_maps(x)
        with self._for_any_size(x):
            low, (bands,) = self.transform(x if self.transform.is_compact else _with_even_sides(x))
            parts = [low.unsqueeze(-3), bands]
            if has_channels_last(x):  # joined in that layout, which saves two transpositions
                joined = torch.cat([part.permute(0, 3, 4, 1, 2) for part in parts], -1)
                return laid_out_like(joined.flatten(-2).permute(0, 3, 1, 2), x)
            return laid_out_like(torch.cat(parts, -3).flatten(-4, -3), x)


class Upsample(_Resampling):
    """The inverse of `Downsample`: (B, 7C, h, w) to (B, C, 2h, 2w), or to the `size` that is given.

    Args:
        wavelet: that of the `Downsample`.

    >>> x = torch.rand(2, 3, 32, 45)
    >>> torch.allclose(Upsample()(Downsample()(x), size=(32, 45)), x, atol=1e-5)
    True
    """

    @fx_leaf
    def forward(self, y: Tensor, size: Sequence[int] | None = None) -> Tensor:
        """The maps that `y` stands for. `size` is their (H, W) or their whole shape, and is needed for an odd side."""
        self._check_maps(y)
        if (channels := fixed(y.shape)[-3]) % PARTS:
            raise ValueError(f"Upsample takes (B, {PARTS}C, h, w), as Downsample gives, got {tuple(y.shape)}")
        even = 2 * y.shape[-2], 2 * y.shape[-1]
        height, width = even if size is None else _checked_size(size, even, y)
        with self._for_any_size(y):
            parts = y.reshape(*y.shape[:-3], channels // PARTS, PARTS, *y.shape[-2:])
            x = self.transform.inverse((parts.select(-3, 0), [parts.narrow(-3, 1, PARTS - 1)]), size=even)
            return laid_out_like(x if size is None else x.narrow(-2, 0, height).narrow(-1, 0, width), y)


def _with_even_sides(x: Tensor) -> Tensor:
    """Left to itself, an FFT wavelet would pad an odd side to a fast length, which may be longer."""
    even = x.shape[-2] + x.shape[-2] % 2, x.shape[-1] + x.shape[-1] % 2
    return extend(x.flatten(0, -3), even).reshape(*x.shape[:-2], *even)


def _checked_size(size: Sequence[int], even: Shape, y: Tensor) -> Shape:
    if isinstance(size, (tuple, list)) and len(size) == y.ndim:
        size = size[-2:]
    height, width = size if is_recording() and len(size) == 2 else as_shape(size, "size")
    if not are_equal(((height + 1) // 2, (width + 1) // 2), y.shape[-2:]):
        raise ValueError(
            f"an input of shape {tuple(y.shape)} upsamples to the size {even}, or to one less on either side, "
            f"got size={(height, width)}"
        )
    return height, width
