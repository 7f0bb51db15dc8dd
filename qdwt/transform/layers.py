"""The transform and its inverse as modules."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from qdwt.banks import Design, FilterBank
from qdwt.banks.catalog import as_design
from qdwt.banks.design import TightDesign
from qdwt.banks.geometry import ANGLES, as_shape
from qdwt.banks.learned import KERNEL_SHAPE, Learned
from qdwt.transform import functional
from qdwt.transform.checks import Pair
from qdwt.transform.coefficients import Coefficients
from qdwt.transform.settings import Mode, Wavelet, make_settings
from qdwt.transform.state import VersionedModule

STATE_VERSION = 1


class QDWT(VersionedModule):
    """The multi-level directional wavelet transform of images (..., H, W), of any size, dtype and device.

    Each level gives six bands, in the order of `angles`. Coefficients have the dtype of the input. Filters are worked
    out for each new size and cached outside the layer, so only a learnable layer has any state.

    Args:
        levels: how many times the lowpass is split.
        wavelet: "frame", "orthonormal", "tuned", "shannon" or "biorthogonal"; a design from `qdwt.banks`; a
            `FilterBank` of the (padded) image's size; or a list with one of these for each level, finest first.
        mode: "periodic" wraps the image round, and pads only a size that does not fit the levels. "symmetric" adds a
            mirrored margin, so that opposite edges do not meet.
        decimate: False keeps every sample, which makes the transform shift-invariant.
        learnable: True makes the filters trainable, through the parameter `kernels`. They stay exact.

    >>> layer, x = QDWT(levels=2), torch.rand(4, 3, 32, 48)
    >>> low, bands = coeffs = layer(x)
    >>> low.shape, bands[0].shape
    (torch.Size([4, 3, 8, 12]), torch.Size([4, 3, 6, 16, 24]))
    >>> torch.allclose(layer.inverse(coeffs), x, atol=1e-5)
    True
    """

    kernels: nn.Parameter | None

    def __init__(
        self,
        levels: int = 3,
        wavelet: Wavelet | Sequence[Wavelet] = "frame",
        *,
        mode: Mode = "periodic",
        decimate: bool = True,
        learnable: bool = False,
    ) -> None:
        super().__init__()
        self._wavelet = wavelet
        self.register_parameter("kernels", None)
        if learnable:
            start = _as_learned(wavelet)
            wavelet = start.base if start.kernels.any() else wavelet  # a name stays a name: export can store it
            self.kernels = nn.Parameter(torch.tensor(start.kernels, dtype=torch.get_default_dtype()))
            self._keep_version(STATE_VERSION)
        self._settings = make_settings(levels, wavelet, mode, decimate, learnable)

    @property
    def levels(self) -> int:
        return len(self._settings.wavelets)

    @property
    def wavelet(self) -> Wavelet | Sequence[Wavelet]:
        return self._wavelet

    @property
    def mode(self) -> Mode:
        return self._settings.mode

    @property
    def decimate(self) -> bool:
        return self._settings.decimate

    @property
    def angles(self) -> tuple[float, ...]:
        """The direction in which each band's waves travel, in degrees from down the rows towards the right.

        >>> [round(angle) for angle in QDWT().angles]
        [34, 0, 146, 124, 90, 56]
        """
        return ANGLES

    def forward(self, x: Tensor) -> Coefficients:
        """The coefficients of real images `x` (..., H, W)."""
        return functional.analyse(x, self._settings, self.kernels)

    def inverse(self, coeffs: Coefficients | Pair, *, size: Sequence[int] | None = None) -> Tensor:
        """The images that `coeffs` stand for. A bare pair `(low, bands)` needs their `size`, (H, W)."""
        return functional.synthesise(coeffs, size, self._settings, self.kernels, inverse=True)

    def adjoint(self, coeffs: Coefficients | Pair, *, size: Sequence[int] | None = None) -> Tensor:
        """The transpose of `forward`. It differs from `inverse` with padding, dual filters, or no decimation."""
        return functional.synthesise(coeffs, size, self._settings, self.kernels, inverse=False)

    def band_shapes(self, size: Sequence[int]) -> list[tuple[int, int, int]]:
        """The shape (6, h, w) of each level's bands for an image of `size`, finest first.

        >>> QDWT(2, "orthonormal").band_shapes((25, 31))
        [(6, 16, 8), (6, 8, 4)]
        """
        return [(6, *shape) for shape in self._settings.shapes(as_shape(size, "size"))[1]]

    def noise_gains(self, size: Sequence[int]) -> Tensor:
        """The standard deviation (levels, 6) that unit white noise gives each band, away from any padding.

        >>> QDWT(1, "orthonormal").noise_gains((32, 32)).round(decimals=4)
        tensor([[1., 1., 1., 1., 1., 1.]])
        """
        return functional.noise_gains(as_shape(size, "size"), self._settings, self.kernels)

    def freeze(self) -> Design:
        """A learnable layer's filters as a fixed design, to give to `QDWT` or `filter_bank` as the wavelet.

        >>> QDWT(3, QDWT(3, "frame", learnable=True).freeze()).kernels is None
        True
        """
        if self.kernels is None:
            raise ValueError(
                "only a layer made with learnable=True can be frozen; this one's filters are layer.wavelet"
            )
        return Learned(_as_learned(self._wavelet).base, self.kernels.detach().cpu().double().numpy())

    def extra_repr(self) -> str:
        options = ", decimate=False" * (not self.decimate) + ", learnable=True" * self._settings.learnable
        return f"levels={self.levels}, wavelet={self.wavelet!r}, mode={self.mode!r}{options}"


class IQDWT(nn.Module):
    """The inverse of `layer` as a module. It shares the layer's settings and filters, learnable ones too.

    >>> layer = QDWT()
    >>> nn.Sequential(layer, IQDWT(layer))(torch.rand(2, 25, 31)).shape
    torch.Size([2, 25, 31])
    """

    def __init__(self, layer: QDWT) -> None:
        super().__init__()
        if not isinstance(layer, QDWT):
            raise TypeError(f"IQDWT takes the layer that it inverts, as in IQDWT(QDWT(levels=3)), got {layer!r}")
        self.layer = layer

    def forward(self, coeffs: Coefficients | Pair, *, size: Sequence[int] | None = None) -> Tensor:
        """As `QDWT.inverse`."""
        return self.layer.inverse(coeffs, size=size)


def _as_learned(wavelet: Any) -> Learned:
    """Where training starts."""
    design = None if isinstance(wavelet, (FilterBank, list, tuple)) else as_design(wavelet)
    if not isinstance(design, TightDesign):
        raise ValueError(
            f"learnable=True needs one tight frame or orthonormal basis, by name or design, got {wavelet!r}; "
            "use 'frame', 'orthonormal' or 'tuned'"
        )
    return design if isinstance(design, Learned) else Learned(design, np.zeros(KERNEL_SHAPE))
