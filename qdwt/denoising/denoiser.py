"""The denoiser, as a module and as a function."""

import os
from functools import cache
from typing import Literal

import torch
from torch import Tensor

from qdwt.denoising.inputs import Sigma, as_batch, one_per_image
from qdwt.denoising.noise import estimate_sigma
from qdwt.denoising.shrinkage import Shrinkage
from qdwt.denoising.tiles import remove_noise
from qdwt.denoising.weights import SHIPPED, VERSION, load_network
from qdwt.transform.state import VersionedModule

Method = Literal["learned", "shrinkage"]


class Denoiser(VersionedModule):
    """`denoise` as a module, called as `denoiser(x, sigma)`: the form that plug-and-play solvers expect.

    It computes on the device of `x`; moving it there first saves copying the weights at each call. They are frozen
    until `requires_grad_()` is called.

    Args:
        method: `"learned"` or `"shrinkage"`.
        weights: a file from `scripts/train_denoiser.py`, to use in place of the weights that ship with qdwt.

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
        self._keep_version(VERSION)

    def forward(self, x: Tensor, sigma: Sigma | None = None, *, strength: float = 1.0) -> Tensor:
        """The denoised `x`, in its shape and dtype. `denoise` describes the arguments."""
        if not 0 <= strength < float("inf"):
            raise ValueError(f"strength must be finite and at least 0, not {strength}")
        if strength < 1:
            return torch.lerp(x, self(x, sigma), strength)
        batch = as_batch(x)
        sigma = strength * (estimate_sigma(batch) if sigma is None else one_per_image(sigma, batch))
        with torch.autocast(x.device.type, enabled=False):
            if batch.shape[1] != 3:
                return self._denoise_channels(batch, sigma).reshape(x.shape)
            # Grey stored as RGB has the same noise in every channel, which the colour models would take for detail.
            grey = ((batch[:, 0] == batch[:, 1]) & (batch[:, 1] == batch[:, 2])).flatten(1).all(1)
            if not grey.any():
                return remove_noise(self._model, batch, sigma).reshape(x.shape)
            result = torch.empty_like(batch)
            result[grey] = self._denoise_channels(batch[:, :1][grey], sigma[grey])
            result[~grey] = remove_noise(self._model, batch[~grey], sigma[~grey])
            return result.reshape(x.shape)

    def _denoise_channels(self, batch: Tensor, sigma: Tensor) -> Tensor:
        planes = batch.flatten(0, 1)[:, None]
        return remove_noise(self._model, planes, sigma.repeat_interleave(batch.shape[1])).reshape(batch.shape)

    def extra_repr(self) -> str:
        return f"method={self.method!r}"


def denoise(x: Tensor, sigma: Sigma | None = None, method: Method = "learned", *, strength: float = 1.0) -> Tensor:
    """Remove white Gaussian noise. Differentiable in `x` and `sigma`; large images go in overlapping tiles.

    Args:
        x: a float tensor (H, W), (C, H, W) or (B, C, H, W) of any size. Three channels are RGB; any other number is
            denoised channel by channel. The nominal range is [0, 1], but any works, and nothing is clipped.
        sigma: the noise's standard deviation on the scale of `x`: one number, one per image, or None to estimate it
            for each image. With 0 the result equals `x`.
        method: `"learned"`, a small network on frame coefficients, or `"shrinkage"`, which has no weights.
        strength: below 1, the share of the noise that is removed; above 1, a factor on the noise level.

    Returns:
        A tensor with the shape, dtype and device of `x`.

    >>> noisy = 0.5 + 0.1 * torch.randn(64, 64)
    >>> bool(denoise(noisy, 0.1).std() < 0.02)
    True
    """
    _check_method(method)
    return _shared(method)(x, sigma, strength=strength)


@cache
def _shared(method: Method) -> Denoiser:
    with torch.inference_mode(False), torch.device("cpu"):  # later calls may need gradients, or another device
        return Denoiser(method)


def _check_method(method: object) -> None:
    if method not in ("learned", "shrinkage"):
        raise ValueError(f'method must be "learned" or "shrinkage", not {method!r}')
