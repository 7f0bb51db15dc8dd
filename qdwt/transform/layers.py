"""The transform and its inverse as modules."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from qdwt._torch.fx import fx_leaf
from qdwt._torch.state import VersionedModule
from qdwt.banks import Compact, Design, FilterBank
from qdwt.banks.catalog import as_design
from qdwt.banks.design import TightDesign
from qdwt.banks.geometry import Lattice
from qdwt.banks.learned import KERNEL_SHAPE, Learned
from qdwt.transform import centroids, functional
from qdwt.transform.checks import Pair, as_size
from qdwt.transform.coefficients import Coefficients
from qdwt.transform.settings import Mode, Wavelet, as_source, is_list, make_settings

STATE_VERSION = 1


class QDWT(VersionedModule):
    """The directional 2-D discrete wavelet transform of images (..., H, W), of any size, dtype and device.

    Each level splits the lowpass into a coarser one and a subband for each of its `angles`. A real wavelet gives
    coefficients in the dtype of the input, which may be complex. A complex wavelet takes real images, and gives a real
    lowpass and complex subbands in at least single precision. Only a learnable layer has any state.

    Args:
        levels: how many times the lowpass is split.
        wavelet: "compact" or "compact-complex", which are small convolutions; "frame", "complex", "complex12",
            "orthonormal", "tuned", "shannon" or "biorthogonal", which go through FFTs; a separable wavelet of
            PyWavelets, by its name such as "haar" or "db2", or as a `pywt.Wavelet`; a design from `qdwt.banks`; a
            `FilterBank` of the (padded) image's size; or a sequence with one of these for each level, finest first.
        mode: what lies beyond the image's edges. "periodic" wraps it round. "symmetric" mirrors it, so that opposite
            edges do not meet. "zero" adds a margin of zeros, with which a tight frame keeps the energy at any size.
        decimate: False keeps every sample, which makes the transform shift-invariant.
        learnable: True makes the filters trainable, and reconstruction stays exact. The parameter is `rotations` for
            "compact", and `kernels` for an FFT wavelet.
        dims: 3 transforms volumes or videos (..., D, H, W), with a separable wavelet or "compact", which has Haar's
            along the depth. The subbands are those of the depth's lowpass, and then all of its highpass: 7 or 13.
        device: where that parameter is made.
        dtype: its dtype.

    >>> layer, x = QDWT(levels=2), torch.rand(4, 3, 32, 48)
    >>> low, bands = coeffs = layer(x)
    >>> low.shape, bands[0].shape
    (torch.Size([4, 3, 8, 12]), torch.Size([4, 3, 6, 16, 24]))
    >>> torch.allclose(layer.inverse(coeffs), x, atol=1e-5)
    True
    """

    kernels: nn.Parameter | None
    rotations: nn.Parameter | None

    def __init__(
        self,
        levels: int = 3,
        wavelet: Wavelet | Sequence[Wavelet] = "frame",
        *,
        mode: Mode = "periodic",
        decimate: bool = True,
        learnable: bool = False,
        dims: int = 2,
        device: torch.device | str | None = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        self._wavelet = list(wavelet) if is_list(wavelet) and not isinstance(wavelet, (list, tuple)) else wavelet
        self.register_parameter("kernels", None)
        self.register_parameter("rotations", None)
        if learnable:
            name, base, values = _start(wavelet)
            wavelet = base if values.any() else wavelet  # a name stays a name: export can store it
            self._keep_version(STATE_VERSION, device=device, dtype=dtype)
            self.register_parameter(name, nn.Parameter(torch.empty(values.shape, device=device, dtype=dtype)))
        self._settings = make_settings(levels, wavelet, mode, decimate, learnable, dims)
        self.reset_parameters()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._parameters.setdefault("rotations", None)  # which layers pickled by qdwt 0.2 lack

    def _weights(self) -> nn.Parameter | None:
        """The parameter of a learnable layer."""
        if not self._settings.learnable:
            return None
        return self.rotations if self._settings.is_compact() else self.kernels

    def reset_parameters(self) -> None:
        """Put a learnable layer back at the wavelet that it started from, as is needed after `to_empty`.

        >>> layer = QDWT(learnable=True, device="meta").to_empty(device="cpu")
        >>> layer.reset_parameters()
        >>> int(layer.kernels.count_nonzero())
        0
        """
        if (weights := self._weights()) is not None:
            with torch.no_grad():
                start = _start(self._wavelet).values
                weights.zero_()  # which a sharded parameter allows too
                if start.any():
                    weights.copy_(torch.tensor(start, device="cpu"))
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
    def dims(self) -> int:
        return self._settings.dims

    @property
    def directions(self) -> tuple[int, ...]:
        """How many subbands each level has, finest first."""
        return self._settings.scheme().directions

    @property
    def is_complex(self) -> tuple[bool, ...]:
        """For each level, whether its wavelets are complex."""
        return self._settings.paired()

    @property
    def is_compact(self) -> bool:
        """Whether the wavelet is a small convolution. Otherwise its filters reach over the whole image."""
        return self._settings.is_compact()

    @property
    def lattice(self) -> Lattice:
        """Where the subbands are sampled: "dyadic", like the lowpass, or "quincunx", with half as many columns."""
        return self._settings.lattice

    @property
    def angles(self) -> tuple[float, ...] | list[tuple[float, ...]]:
        """The direction in which each band's waves travel, in degrees from down the rows towards the right.

        Where the levels differ in their directions, this is a list with a tuple for each level. A separable
        wavelet's last subband holds both diagonals. With `dims=3` these are the directions within a slice, and the
        middle subband, which has none, gets NaN.

        >>> [round(angle) for angle in QDWT().angles]
        [34, 0, 146, 124, 90, 56]
        """
        angles = [as_source(wavelet).angles for wavelet in self._settings.wavelets]
        angles = [(*level, math.nan, *level) for level in angles] if self.dims == 3 else angles
        return angles[0] if all(level == angles[0] for level in angles) else angles

    @property
    def frequencies(self) -> list[Tensor]:
        """For each level, the centroid (directions, dims) of each wavelet's energy in frequency, in radians a pixel.

        The axes are any depth, then down, then across. Moving the image by s pixels turns a complex coefficient by
        about -frequency · s. A real wavelet's centroid is that of the half-plane around its angle, and a separable
        one's that of the first quadrant.

        >>> QDWT(2, "complex").frequencies[1][0].round(decimals=1)
        tensor([0.9000, 0.6000])
        """
        return self._centroids()[0]

    @property
    def offsets(self) -> list[Tensor]:
        """For each level, the step (directions, dims) from a coefficient's own pixel to its wavelet's centroid.

        After `crop_margin`, a frame's coefficient [a, b] of level l is centred on pixel 2^(l+1) (a, b) + offset. The
        axes are those of `frequencies`.

        >>> QDWT(3, "compact").offsets[2][1].round()
        tensor([ 4., 10.])
        """
        return self._centroids()[1]

    def _centroids(self) -> list[list[Tensor]]:
        """In float32 on the CPU, as `noise_gains` are. A learnable layer's are those of its filters as they are now."""
        wavelets = (self.freeze(),) * self.levels if self._settings.learnable else self._settings.wavelets
        kinds = centroids.of_subbands(self.mode, self.decimate, self.dims, *wavelets)
        return [[torch.tensor(level, dtype=torch.float32, device="cpu") for level in kind] for kind in kinds]

    @fx_leaf
    def forward(self, x: Tensor) -> Coefficients:
        """The coefficients of images `x` (..., H, W)."""
        return functional.forward(x, self._settings, self._weights())

    @fx_leaf
    def inverse(self, coeffs: Coefficients | Pair, *, size: Sequence[int] | None = None) -> Tensor:
        """The images that `coeffs` stand for. A bare pair `(low, bands)` needs their `size`, (H, W)."""
        return functional.inverse(coeffs, size, self._settings, self._weights())

    @fx_leaf
    def adjoint(self, coeffs: Coefficients | Pair, *, size: Sequence[int] | None = None) -> Tensor:
        """The transpose of `forward`. Decimated, with a tight wavelet and no mirrored padding, it is `inverse`."""
        return functional.adjoint(coeffs, size, self._settings, self._weights())

    @fx_leaf
    def lowpass(self, x: Tensor) -> Tensor:
        """`forward(x).low`, without the work for the subbands.

        >>> QDWT(2, "compact").lowpass(torch.rand(3, 25, 31)).shape
        torch.Size([3, 7, 8])
        """
        return functional.lowpass(x, self._settings, self._weights())

    @fx_leaf
    def real_bands(self, x: Tensor) -> tuple[Tensor, list[Tensor]]:
        """`low, bands` as `forward` gives them, but with complex subband d as the real ones 2d and 2d + 1.

        Those are its real and its imaginary part. Convolutions and exporters take them, where few take complex tensors.
        `inverse` and `adjoint` take them too.

        >>> low, bands = QDWT(1, "compact-complex").real_bands(torch.rand(32, 48))
        >>> bands[0].shape, bands[0].dtype
        (torch.Size([12, 16, 24]), torch.float32)
        """
        return functional.real_bands(x, self._settings, self._weights())

    @fx_leaf
    def crop_margin(self, part: Tensor, level: int, size: Sequence[int]) -> Tensor:
        """The samples of `part` that lie over an image of `size`, without those of any margin or padding.

        `part` is the subbands of `level` (0 is the finest), or with -1 also the lowpass. In the result, sample [0, 0]
        lies on the image's first pixel; a separable wavelet's is the one whose lowpass filter is centred nearest to it.

        >>> layer = QDWT(2, "compact", mode="zero")
        >>> low = layer.lowpass(torch.rand(32, 48))
        >>> low.shape, layer.crop_margin(low, -1, (32, 48)).shape
        (torch.Size([14, 18]), torch.Size([8, 12]))
        """
        return functional.crop_margin(part, level, size, self._settings)

    def band_shapes(self, size: Sequence[int]) -> list[tuple[int, ...]]:
        """The shape (directions, h, w) of each level's bands for an image of `size`, finest first.

        >>> QDWT(2, "orthonormal").band_shapes((25, 31))
        [(6, 16, 8), (6, 8, 4)]
        """
        return self._settings.shapes(as_size(size, self._settings))[1]

    def noise_gains(self, size: Sequence[int]) -> Tensor | list[Tensor]:
        """The root mean square (levels, directions) that unit white noise gives each band, away from any padding.

        Where the levels differ in their directions, this is a list with a tensor for each level.

        >>> QDWT(1, "orthonormal").noise_gains((32, 32)).round(decimals=4)
        tensor([[1., 1., 1., 1., 1., 1.]])
        """
        return functional.noise_gains(as_size(size, self._settings), self._settings, self._weights())

    def freeze(self) -> Design:
        """A learnable layer's filters as a fixed design, to give to `QDWT` or `filter_bank` as the wavelet.

        >>> QDWT(3, QDWT(3, "frame", learnable=True).freeze()).kernels is None
        True
        """
        if (weights := self._weights()) is None:
            raise ValueError(
                "only a layer made with learnable=True can be frozen; this one's filters are layer.wavelet"
            )
        values = weights.detach().cpu().double().numpy()
        return Compact(values) if self.is_compact else Learned(_start(self._wavelet).base, values)

    def extra_repr(self) -> str:
        options = ", decimate=False" * (not self.decimate) + ", learnable=True" * self._settings.learnable
        options += ", dims=3" * (self.dims == 3)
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

    @fx_leaf
    def forward(self, coeffs: Coefficients | Pair, *, size: Sequence[int] | None = None) -> Tensor:
        """As `QDWT.inverse`."""
        return self.layer.inverse(coeffs, size=size)


class _Start(NamedTuple):
    """Where training starts: the parameter's name, the design that zeros would give, and the parameter's values."""

    name: str
    base: TightDesign
    values: np.ndarray


def _start(wavelet: Any) -> _Start:
    design = None if isinstance(wavelet, FilterBank) or is_list(wavelet) else as_design(wavelet)
    if not isinstance(design, TightDesign) or design.is_complex:
        raise ValueError(
            f"learnable=True needs one real tight frame or orthonormal basis, by name or design, got {wavelet!r}; "
            "use 'compact', 'frame', 'orthonormal' or 'tuned'"
        )
    if isinstance(design, Compact):
        return _Start("rotations", Compact(), design.parameters)
    if isinstance(design, Learned):
        return _Start("kernels", design.base, design.kernels)
    return _Start("kernels", design, np.zeros(KERNEL_SHAPE))
