"""Pooling by the transform's lowpass."""

from torch import Tensor

from qdwt._torch.dtypes import widened
from qdwt._torch.fx import fx_leaf
from qdwt.nn.block import Block, laid_out_like
from qdwt.transform import QDWT
from qdwt.transform.settings import Mode, Wavelet


class WaveletPool2d(Block):
    """Anti-aliased pooling by the lowpass, at the brightness of the input: (B, C, H, W) to (B, C, ⌈H/2⌉, ⌈W/2⌉).

    Detail too fine for the smaller grid is removed, where max and average pooling turn it into false patterns. Output
    [a, b] is centred on input [2a, 2b]. No subband is computed.

    Args:
        levels: how many times the size is halved.
        wavelet: whose lowpass to use. That of "complex" aliases least; that of "frame" is sharper. The compact ones
            take any size in an export; the output of "compact-complex" lies half a pixel further down and right.
        mode: "periodic" wraps the maps round. "symmetric" mirrors them, and "zero" continues them with zeros.

    >>> import torch
    >>> stripes = torch.tensor([0.0, 1.0]).repeat(1, 1, 2, 4)
    >>> WaveletPool2d()(stripes).round(decimals=4)
    tensor([[[[0.5000, 0.5000, 0.5000, 0.5000]]]])
    """

    def __init__(self, levels: int = 1, wavelet: Wavelet = "complex", *, mode: Mode = "periodic") -> None:
        super().__init__()
        self.transform = QDWT(levels, wavelet, mode=mode)

    @fx_leaf
    def forward(self, x: Tensor) -> Tensor:
        """The pooled `x`."""
        self._check_maps(x)
        with self._for_any_size(x):
            low = self.transform.crop_margin(self.transform.lowpass(widened(x)), -1, x.shape[-2:])
            return laid_out_like((low / 2**self.transform.levels).to(x.dtype), x)
