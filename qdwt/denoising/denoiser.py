"""The denoiser, as a module and as a function."""

import os
from functools import partial
from typing import Any, Literal, cast

import numpy as np
import torch
from torch import Tensor

from qdwt._torch.arrays import Images, from_array, like_input
from qdwt._torch.fx import fx_leaf
from qdwt._torch.state import VersionedModule
from qdwt._torch.tracing import is_recording
from qdwt.denoising import lazy
from qdwt.denoising.calibration import estimate_noise
from qdwt.denoising.estimate.channels import decide, evidence
from qdwt.denoising.estimate.noise_model import NoiseModel
from qdwt.denoising.inputs import Sigma, as_sigma
from qdwt.denoising.learned import LearnedModel
from qdwt.denoising.legacy import Version2Network
from qdwt.denoising.model import Model
from qdwt.denoising.request import Request
from qdwt.denoising.shrinkage import Shrinkage
from qdwt.denoising.weights import SHIPPED, VERSION, load_network, network_for, shipped_network

Method = Literal["learned", "shrinkage"]

_SHRINKAGE_VERSION = 1  # its state holds nothing else
_SHRINKAGE = Shrinkage()


class Denoiser(VersionedModule):
    """`denoise` as a module, called as `denoiser(x, sigma)`: the form that plug-and-play solvers expect.

    It computes on the device of `x`; moving it there first saves copying the weights at each call. They are frozen
    until `requires_grad_()` is called. Loading a state of an earlier release brings back that release's network.

    Args:
        method: `"learned"` or `"shrinkage"`.
        weights: a file from `scripts.train_denoiser`, to use in place of the weights that ship with qdwt.

    >>> Denoiser()(torch.rand(2, 3, 20, 30), torch.tensor([0.1, 0.2])).shape
    torch.Size([2, 3, 20, 30])
    """

    def __init__(self, method: Method = "learned", *, weights: str | os.PathLike[str] | None = None) -> None:
        super().__init__()
        _check_method(method)
        if method != "learned" and weights is not None:
            raise ValueError(f'method="{method}" has no weights; leave them out, or use method="learned"')
        self.method = method
        self._model = load_network(SHIPPED if weights is None else weights) if method == "learned" else Shrinkage()
        self.requires_grad_(False)
        self._keep_version(_SHRINKAGE_VERSION if isinstance(self._model, Shrinkage) else self._model.version)

    @fx_leaf
    def forward(
        self,
        x: Tensor,
        sigma: Sigma | None = None,
        *,
        strength: float | tuple[float, float] = 1.0,
        across: int | None = None,
        noise: NoiseModel | None = None,
        separate_channels: bool | list[bool] | None = None,
    ) -> Tensor:
        """The denoised `x`, in its shape and dtype. `denoise` describes the arguments."""
        return Request.of(sigma, strength, noise, separate_channels).run(self._model, x, across)

    def extra_repr(self) -> str:
        return f"method={self.method!r}"

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if self._state_version == Version2Network.version and type(self._model) is LearnedModel:
            self._model.__class__ = Version2Network  # qdwt 0.2 pickled it under the name of today's network

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any) -> None:
        version = self._stored_version(state_dict, prefix) or 0
        if self.method == "learned" and 1 <= version <= VERSION and version != self._state_version:
            self._change_network(state_dict, prefix + "_model.", version)
        super()._load_from_state_dict(state_dict, prefix, *args)

    def _change_network(self, state_dict: dict[str, Any], prefix: str, version: int) -> None:
        try:
            network = network_for({key.removeprefix(prefix): value for key, value in state_dict.items()}, version)
        except ValueError as error:
            raise ValueError(f"this state has version {version}, but not its weights: {error}") from error
        weight = next(self._model.parameters())
        self._model = network.to(weight).requires_grad_(weight.requires_grad).train(self.training)
        self._keep_version(version)


@fx_leaf
def denoise(
    x: Images,
    sigma: Sigma | None = None,
    method: Method = "learned",
    *,
    strength: float | tuple[float, float] = 1.0,
    across: int | None = None,
    noise: NoiseModel | None = None,
    separate_channels: bool | list[bool] | None = None,
) -> Images:
    """Remove noise. With no sigma this is blind denoising: of camera noise, photon noise, speckle or white noise.

    It is differentiable in `x` and `sigma`. Large images go in overlapping tiles.

    Args:
        x: a float or complex tensor, NumPy array or dask array, (H, W) or (..., C, H, W), of any size. Nothing is
            clipped, and the units do not matter. A NaN or infinite pixel counts as missing, and comes back as it was.
        sigma: the standard deviation of white Gaussian noise, on the scale of `x`: one number, one per image, or a map
            (B, 1, H, W). Where it is 0, the result equals `x`. None estimates the noise in each image.
        method: `"learned"`, a small network on frame coefficients, or `"shrinkage"`, which has no weights and without
            a noise model takes all noise for white.
        strength: below 1, the share of the noise that is removed, so that 0 gives back `x`. Above 1, the noise is
            taken to be `2 - 1 / strength` times as strong as it is, which smooths more. A pair is for brightness and
            colour: `(0, 1)` removes colour noise and keeps the grain. Grey and separate channels take the first.
        across: the dimension of time or depth in a video or a volume. Neighbouring planes are then averaged where
            they agree. The other dimensions are read as above, so (3, H, W) with `across=0` is three grey planes.
            Unless they include a batch, `sigma` may have one value or map for each plane.
        noise: a `NoiseModel` in the units of `x`, in place of `sigma`. No noise is then estimated from `x`.
        separate_channels: True denoises three channels apart, as any other number always is, and False takes them for
            RGB; a list has a choice for each image. None follows `noise`, or else decides from each image, which
            waits for a GPU. In a trace, a graph's capture or on `meta`, None means RGB.

    Returns:
        A tensor or an array, with the shape, dtype and device of `x`. A dask array gives a lazy one, whose chunks
        share one noise model; unless it is given, it is estimated at once from a sample of `x`.

    >>> noisy = 0.5 + 0.1 * torch.randn(64, 64)
    >>> bool(denoise(noisy).std() < 0.02)
    True
    >>> round(float(denoise(noisy, strength=0.5).std() / noisy.std()), 1)
    0.5
    """
    _check_method(method)
    request = Request.of(sigma, strength, noise, separate_channels)
    if lazy.is_lazy(x):
        return lazy.map_chunks(partial(_denoise_chunk, method, _settled(request, x, across), across), x, across)
    images = from_array(x)
    return like_input(request.run(_shared(method, images), images, across), x)


def denoise_planes(
    denoiser: Denoiser,
    run: Tensor,
    sigma: float | None,
    strength: float | tuple[float, float],
    kept: range,
    *,
    noise: NoiseModel | None = None,
    separate_channels: bool | list[bool] | None = None,
) -> Tensor:
    """`denoiser(run, across=0)[kept]` of real planes (P, C, H, W), for a stack that is read a part at a time."""
    return Request.of(sigma, strength, noise, separate_channels).planes(denoiser._model, run, kept)


def _settled(request: Request, x: Any, across: int | None) -> Request:
    """The request with all that is left to the image decided from a sample of the dask array x, for all its chunks."""
    if isinstance(request.separate, list) or (request.sigma is not None and np.ndim(request.sigma) > 0):
        raise ValueError("a dask array takes one sigma and one choice of separate_channels for all its images")
    channel_axis, _ = lazy.layout(x, across)
    channels = 1 if channel_axis is None else x.shape[channel_axis]
    if request.sigma is not None:
        as_sigma(request.sigma, torch.empty(1, 1, 1, 1, device="meta"))  # which refuses a bad one
    elif request.noise is None and x.size > 0:
        request = request._replace(noise=estimate_noise(x, separate_channels=request.separate, across=across))
    request.check_channels(channels)
    if channels == 3 and request.choice is None and x.size > 0:
        votes = sum(evidence(window.real) for _, _, window in lazy.sample(x, across))
        return request._replace(separate=bool(decide(cast(Tensor, votes))))
    return request._replace(separate=request.choice if channels == 3 else True)


def _denoise_chunk(method: Method, request: Request, across: int | None, x: np.ndarray, channels: slice) -> np.ndarray:
    if request.noise is not None and request.separate:
        request = request._replace(noise=request.noise.of_channels(channels))
    images = from_array(x)
    return request.run(_shared(method, images), images, across).numpy()


def _shared(method: Method, x: object) -> Model:
    """The model of `denoise`, with its weights on the device of x. A trace takes its constants from the CPU."""
    if method == "shrinkage":
        return _SHRINKAGE
    return shipped_network(x.device if type(x) is Tensor and not is_recording() else torch.device("cpu"))


def _check_method(method: object) -> None:
    if method not in ("learned", "shrinkage"):
        raise ValueError(f'method must be "learned" or "shrinkage", not {method!r}')
