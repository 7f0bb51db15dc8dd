"""The engines for compact wavelets, whose levels are strided convolutions. Nothing here is built for an image size.

An engine is a module with the functions of `ConvolutionEngine`. It takes real images (B, C, H, W) of any size and with
any strides, and handles the borders itself, as `geometry.Grid` describes them.
"""

from collections.abc import Sequence
from typing import Protocol

from torch import Tensor

from qdwt.banks import Design
from qdwt.transform.compact.geometry import Grid


class ConvolutionEngine(Protocol):
    """Results have the dtype of the input, or its complex twin. If the input `is_channels_last`, so are they."""

    def prepare(self, taps: Tensor, design: Design | None) -> Tensor:
        """The taps (1 + J, n, n) of one level in the form that this engine reads, on their device.

        `design` is the fixed design whose taps these are, so that an engine can use its structure. It is None for taps
        that are being learnt, and for a lowpass alone (J = 0).
        """

    def analyse(
        self, x: Tensor, filters: Sequence[Tensor], grids: Sequence[Grid], paired: Sequence[bool]
    ) -> list[Tensor]:
        """Each level's bands (B, C, J, h, w), finest first, then the lowpass. Paired bands are complex, and J/2."""

    def synthesise(self, parts: Sequence[Tensor], filters: Sequence[Tensor], grids: Sequence[Grid]) -> Tensor:
        """The adjoint of `analyse`. On grids that are `for_inverse`, it is the inverse."""

    def tap_gradient(self, x: Tensor, bands: Tensor, low: Tensor, grid: Grid) -> Tensor:
        """The gradient (1 + J, n, n) of ⟨(bands, low), one real level of x⟩ with respect to that level's taps."""
