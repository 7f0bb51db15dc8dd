"""The transform and its inverse as modules."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from qdwt._torch.state import VersionedModule
from qdwt.banks import Design, FilterBank
from qdwt.banks.catalog import as_design
from qdwt.banks.design import TightDesign
from qdwt.banks.geometry import as_shape
from qdwt.banks.learned import KERNEL_SHAPE, Learned
from qdwt.transform import functional
from qdwt.transform.checks import Pair
from qdwt.transform.coefficients import Coefficients
from qdwt.transform.noise_gains import noise_gains
from qdwt.transform.settings import Mode, Wavelet, as_source, make_settings

STATE_VERSION = 1


class QDWT(VersionedModule):
    """The multi-level directional wavelet transform of images (..., H, W), of any size, dtype and device.

    Each level gives a band for each of its `angles`. A real wavelet gives coefficients in the dtype of the input, which
    may be complex. A complex wavelet takes real images, and gives a real lowpass and complex bands in at least single
    precision. Filters are worked out for each new size and cached outside the layer, so only a learnable layer has any
    state.

    Args:
        levels: how many times the lowpass is split.
        wavelet: "frame", "complex", "orthonormal", "tuned", "shannon" or "biorthogonal"; a design from `qdwt.banks`;
            a `FilterBank` of the (padded) image's size; or a list with one of these for each level, finest first.
        mode: "periodic" wraps the image round, and pads only a size that does not fit the levels. "symmetric" adds a
            mirrored margin, so that opposite edges do not meet.
        decimate: False keeps every sample, which makes the transform shift-invariant.
        learnable: True makes the filters trainable, through the parameter `kernels`. They stay exact.
        device: where `kernels` is made.
        dtype: its dtype.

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
        device: torch.device | str | None = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        self._wavelet = wavelet
        self.register_parameter("kernels", None)
        if learnable:
            start = _as_learned(wavelet)
            wavelet = start.base if start.kernels.any() else wavelet  # a name stays a name: export can store it
            self._keep_version(STATE_VERSION, device=device, dtype=dtype)
            self.kernels = nn.Parameter(torch.empty(KERNEL_SHAPE, device=device, dtype=dtype))
            self.reset_parameters()
        self._settings = make_settings(levels, wavelet, mode, decimate, learnable)

    def reset_parameters(self) -> None:
        """Put a learnable layer back at the wavelet that it started from, as is needed after `to_empty`.

        >>> layer = QDWT(learnable=True, device="meta").to_empty(device="cpu")
        >>> layer.reset_parameters()
        >>> int(layer.kernels.count_nonzero())
        0
        """
        if self.kernels is not None:
            with torch.no_grad():
                start = _as_learned(self._wavelet).kernels
                self.kernels.zero_()  # which a sharded parameter allows too
                if start.any():
                    self.kernels.copy_(torch.tensor(start, device="cpu"))
            self._keep_version(STATE_VERSION)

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
    def angles(self) -> tuple[float, ...] | list[tuple[float, ...]]:
        """The direction in which each band's waves travel, in degrees from down the rows towards the right.

        Where the levels differ in their directions, this is a list with a tuple for each level.

        >>> [round(angle) for angle in QDWT().angles]
        [34, 0, 146, 124, 90, 56]
        """
        angles = [as_source(wavelet).angles for wavelet in self._settings.wavelets]
        return angles[0] if all(level == angles[0] for level in angles) else angles

    def forward(self, x: Tensor) -> Coefficients:
        """The coefficients of images `x` (..., H, W)."""
        return functional.analyse(x, self._settings, self.kernels)

    def inverse(self, coeffs: Coefficients | Pair, *, size: Sequence[int] | None = None) -> Tensor:
        """The images that `coeffs` stand for. A bare pair `(low, bands)` needs their `size`, (H, W)."""
        return functional.invert(coeffs, size, self._settings, self.kernels)

    def adjoint(self, coeffs: Coefficients | Pair, *, size: Sequence[int] | None = None) -> Tensor:
        """The transpose of `forward`. It differs from `inverse` with padding, "biorthogonal", or no decimation."""
        return functional.transpose(coeffs, size, self._settings, self.kernels)

    def band_shapes(self, size: Sequence[int]) -> list[tuple[int, int, int]]:
        """The shape (directions, h, w) of each level's bands for an image of `size`, finest first.

        >>> QDWT(2, "orthonormal").band_shapes((25, 31))
        [(6, 16, 8), (6, 8, 4)]
        """
        return self._settings.shapes(as_shape(size, "size"))[1]

    def noise_gains(self, size: Sequence[int]) -> Tensor | list[Tensor]:
        """The root mean square (levels, directions) that unit white noise gives each band, away from any padding.

        Where the levels differ in their directions, this is a list with a tensor for each level.

        >>> QDWT(1, "orthonormal").noise_gains((32, 32)).round(decimals=4)
        tensor([[1., 1., 1., 1., 1., 1.]])
        """
        return noise_gains(as_shape(size, "size"), self._settings, self.kernels)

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

    def _lowpass(self, x: Tensor) -> Tensor:
        """`forward(x).low`, without the work for the bands."""
        return functional.lowpass(x, self._settings, self.kernels)

    def _real_parts(self, x: Tensor) -> list[Tensor]:
        """Each level's bands and then the lowpass, with complex band d as the real bands 2d and 2d + 1."""
        return functional.real_parts(x, self._settings, self.kernels)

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
    if not isinstance(design, TightDesign) or design.is_complex:
        raise ValueError(
            f"learnable=True needs one real tight frame or orthonormal basis, by name or design, got {wavelet!r}; "
            "use 'frame', 'orthonormal' or 'tuned'"
        )
    return design if isinstance(design, Learned) else Learned(design, np.zeros(KERNEL_SHAPE))
