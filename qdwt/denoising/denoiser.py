"""The denoiser, as a module and as a function."""

import math
import os
from functools import cache
from typing import Any, Literal

import torch
from torch import Tensor

from qdwt._torch.state import VersionedModule
from qdwt.denoising import tiles
from qdwt.denoising.inputs import Sigma, as_batch, as_sigma, check_strength
from qdwt.denoising.learned import LearnedModel
from qdwt.denoising.levels import FoundNoise, Noise, WhiteNoise
from qdwt.denoising.noise import white_sigma
from qdwt.denoising.shrinkage import Shrinkage
from qdwt.denoising.survey import outside_bars, survey
from qdwt.denoising.tensors import full_precision, keep_freed_memory
from qdwt.denoising.tones import Tones, find_tones
from qdwt.denoising.weights import SHIPPED, VERSION, load_network, network_for, version_of

Method = Literal["learned", "shrinkage"]

_SHRINKAGE_VERSION = 1  # its state holds nothing else


class Denoiser(VersionedModule):
    """`denoise` as a module, called as `denoiser(x, sigma)`: the form that plug-and-play solvers expect.

    It computes on the device of `x`; moving it there first saves copying the weights at each call. They are frozen
    until `requires_grad_()` is called. Loading a state of qdwt 0.1 brings back that version's network.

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
        keep_freed_memory()
        self.method = method
        self._model = load_network(SHIPPED if weights is None else weights) if method == "learned" else Shrinkage()
        self.requires_grad_(False)
        self._keep_version(_SHRINKAGE_VERSION if isinstance(self._model, Shrinkage) else version_of(self._model))

    def forward(self, x: Tensor, sigma: Sigma | None = None, *, strength: float = 1.0) -> Tensor:
        """The denoised `x`, in its shape and dtype. `denoise` describes the arguments."""
        batch = as_batch(x)
        check_strength(strength)
        sigmas = None if sigma is None else as_sigma(sigma, batch.real)
        if not batch.is_complex():
            return remove_noise(self._model, batch, sigmas, strength).reshape(x.shape)
        parts = torch.cat([batch.real, batch.imag])
        sigmas = None if sigmas is None else torch.cat([sigmas, sigmas]) / math.sqrt(2)
        real, imaginary = remove_noise(self._model, parts, sigmas, strength).unflatten(0, (2, len(batch)))
        return torch.complex(real, imaginary).reshape(x.shape)

    def extra_repr(self) -> str:
        return f"method={self.method!r}"

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any) -> None:
        version = self._stored_version(state_dict, prefix) or 0
        if self.method == "learned" and 1 <= version <= VERSION and version != self._state_version:
            self._change_network(state_dict, prefix + "_model.", version)
        super()._load_from_state_dict(state_dict, prefix, *args)

    def _change_network(self, state_dict: dict[str, Any], prefix: str, version: int) -> None:
        try:
            network = network_for({key.removeprefix(prefix): value for key, value in state_dict.items()}, version)
        except KeyError as error:
            raise ValueError(f"this state has version {version}, but not its weights: {error} is missing") from error
        weight = next(self._model.parameters())
        self._model = network.to(weight).requires_grad_(weight.requires_grad).train(self.training)
        self._keep_version(version)


def denoise(x: Tensor, sigma: Sigma | None = None, method: Method = "learned", *, strength: float = 1.0) -> Tensor:
    """Remove noise. With no sigma, whatever noise the picture has: a camera's, a microscope's, or white noise.

    It is differentiable in `x` and `sigma`. Large images go in overlapping tiles.

    Args:
        x: a float or complex tensor (H, W), (C, H, W) or (B, C, H, W) of any size. Three channels are RGB; any other
            number is denoised channel by channel. Any range of values works, and nothing is clipped. A NaN or
            infinite pixel counts as missing, and comes back as it was.
        sigma: the standard deviation of white Gaussian noise, on the scale of `x`: one number, one per image, or a map
            (B, 1, H, W). Where it is 0, the result equals `x`. None finds the noise in each image.
        method: `"learned"`, a small network on frame coefficients, or `"shrinkage"`, which has no weights and takes
            all noise for white.
        strength: below 1, the share of the noise that is removed, so that 0 gives back `x`. Above 1, the noise is
            taken to be `2 - 1 / strength` times as strong as it is, which smooths more.

    Returns:
        A tensor with the shape, dtype and device of `x`.

    >>> noisy = 0.5 + 0.1 * torch.randn(64, 64)
    >>> bool(denoise(noisy).std() < 0.02)
    True
    >>> round(float(denoise(noisy, strength=0.5).std() / noisy.std()), 1)
    0.5
    """
    _check_method(method)
    return _shared(method)(x, sigma, strength=strength)


def remove_noise(model: tiles.Model, x: Tensor, sigma: Tensor | None, strength: float = 1.0) -> Tensor:
    """Denoise real images (B, C, H, W) with `model`, as many at a time as fill a tile. `sigma` is from `as_sigma`."""
    if x.shape[1] not in (1, 3):
        sigma = None if sigma is None else sigma[:, None].expand(-1, x.shape[1], -1, -1, -1).flatten(0, 1)
        return remove_noise(model, x.flatten(0, 1)[:, None], sigma, strength).view(x.shape)

    factor = 2 - 1 / max(strength, 1)  # told of more than twice its noise, a network starts to leave grain again
    result, count = x.clone(), tiles.images_at_once(x)
    with full_precision(x):
        for start in range(0, len(x), count):
            chunk = slice(start, start + count)
            images, given = x[chunk], None if sigma is None else sigma[chunk]
            noise, tones = _describe_noise(model, images, given, factor)
            noisy = outside_bars(images) if given is None else torch.ones_like(noise.unit)
            share = noisy.to(noise.unit.dtype) * min(strength, 1)
            tiles.subtract_noise(result[chunk], model, images, noise, tones, share)
    return result


def _describe_noise(model: tiles.Model, x: Tensor, sigma: Tensor | None, factor: float) -> tuple[Noise, Tones | None]:
    """The noise in grey or RGB images, taken to be `factor` times as strong as it is."""
    tones = find_tones(x, None if sigma is None else sigma.mean((2, 3), keepdim=True)) if x.shape[1] == 3 else None
    if sigma is None and isinstance(model, LearnedModel):
        summary = survey(x, tones)
        profile = model.estimator(summary)
        # It takes zero counts for clipping. Training leaves this correction out, as the shipped weights' run did.
        profile = profile._replace(bias=profile.bias * (1 - summary.counted))
        return FoundNoise(profile, summary.black, summary.unit, factor), tones
    of_channels = white_sigma(x).view(-1, 1, 1, 1) if sigma is None else sigma
    if tones is None:
        return WhiteNoise(factor * of_channels), None
    of_mean = white_sigma(x.mean(1, keepdim=True)).view(-1, 1, 1, 1) if sigma is None else sigma
    in_brightness = math.sqrt(3) * of_mean  # the same noise in each channel adds up
    return WhiteNoise(factor * torch.where(tones.toned, in_brightness, of_channels)), tones


@cache
def _shared(method: Method) -> Denoiser:
    with torch.inference_mode(False), torch.device("cpu"):  # later calls may need gradients, or another device
        return Denoiser(method)


def _check_method(method: object) -> None:
    if method not in ("learned", "shrinkage"):
        raise ValueError(f'method must be "learned" or "shrinkage", not {method!r}')
