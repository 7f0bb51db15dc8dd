"""The denoiser, as a module and as a function."""

import math
import os
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, Literal

import torch
from torch import Tensor

from qdwt._torch.arrays import Images, from_array, like_input
from qdwt._torch.fx import fx_leaf
from qdwt._torch.state import VersionedModule
from qdwt.denoising.inputs import Sigma, as_batch, as_sigma, as_stacks, check_strength
from qdwt.denoising.learned import LearnedModel
from qdwt.denoising.legacy import Version2Network
from qdwt.denoising.removal import remove_noise, remove_noise_across
from qdwt.denoising.shrinkage import Shrinkage
from qdwt.denoising.weights import SHIPPED, VERSION, load_network, network_for

Method = Literal["learned", "shrinkage"]

_SHRINKAGE_VERSION = 1  # its state holds nothing else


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
        self, x: Tensor, sigma: Sigma | None = None, *, strength: float = 1.0, across: int | None = None
    ) -> Tensor:
        """The denoised `x`, in its shape and dtype. `denoise` describes the arguments."""
        check_strength(strength)
        if across is not None:
            return self._across(x, sigma, strength, across)
        batch = as_batch(x)
        sigmas = None if sigma is None else as_sigma(sigma, batch.real)
        return _by_parts(partial(remove_noise, self._model, strength=strength), batch, sigmas).reshape(x.shape)

    def _across(self, x: Tensor, sigma: Sigma | None, strength: float, across: int) -> Tensor:
        stacks = as_stacks(x, across)
        if len(stacks) == 0:
            return x.clone()
        sigmas: Sequence[Tensor | None] = [None] * len(stacks)
        if sigma is not None and x.ndim == 5:
            sigmas = as_sigma(sigma, stacks[:, 0].real)[:, None].expand(-1, stacks.shape[1], -1, -1, -1).unbind()
        elif sigma is not None:
            sigmas = [as_sigma(sigma, stacks[0].real)]
        clean = partial(remove_noise_across, self._model, strength=strength, kept=range(stacks.shape[1]))
        results = [_by_parts(clean, stack, given) for stack, given in zip(stacks, sigmas, strict=True)]
        planes = results[0] if len(results) == 1 else torch.stack(results, dim=1)
        return planes.reshape(x.movedim(across, 0).shape).movedim(0, across)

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
    strength: float = 1.0,
    across: int | None = None,
) -> Images:
    """Remove noise. With no sigma this is blind denoising: of camera noise, photon noise, speckle or white noise.

    It is differentiable in `x` and `sigma`. Large images go in overlapping tiles.

    Args:
        x: a float or complex tensor or NumPy array, (H, W), (C, H, W) or (B, C, H, W), of any size. Three channels
            are RGB; any other number is denoised channel by channel. Any range of values works, and nothing is
            clipped. A NaN or infinite pixel counts as missing, and comes back as it was.
        sigma: the standard deviation of white Gaussian noise, on the scale of `x`: one number, one per image, or a map
            (B, 1, H, W). Where it is 0, the result equals `x`. None estimates the noise in each image.
        method: `"learned"`, a small network on frame coefficients, or `"shrinkage"`, which has no weights and takes
            all noise for white.
        strength: below 1, the share of the noise that is removed, so that 0 gives back `x`. Above 1, the noise is
            taken to be `2 - 1 / strength` times as strong as it is, which smooths more.
        across: the dimension of time or depth in a video or a volume. Neighbouring planes are then averaged where
            they agree. The other dimensions are read as above, so (3, H, W) with `across=0` is three grey planes.
            Unless they include a batch, `sigma` may have one value or map for each plane.

    Returns:
        A tensor or an array, with the shape, dtype and device of `x`.

    >>> noisy = 0.5 + 0.1 * torch.randn(64, 64)
    >>> bool(denoise(noisy).std() < 0.02)
    True
    >>> round(float(denoise(noisy, strength=0.5).std() / noisy.std()), 1)
    0.5
    """
    _check_method(method)
    return like_input(_shared(method)(from_array(x), sigma, strength=strength, across=across), x)


def denoise_planes(denoiser: Denoiser, run: Tensor, sigma: float | None, strength: float, kept: range) -> Tensor:
    """`denoiser(run, across=0)[kept]` of real planes (P, C, H, W), for a stack that is read a part at a time."""
    check_strength(strength)
    return remove_noise_across(denoiser._model, run, None if sigma is None else as_sigma(sigma, run), strength, kept)


def _by_parts(clean: Callable[[Tensor, Tensor | None], Tensor], x: Tensor, sigma: Tensor | None) -> Tensor:
    """Clean x, or its real and imaginary parts, each of which has half of the noise's variance."""
    if not x.is_complex():
        return clean(x, sigma)
    sigma = None if sigma is None else sigma / math.sqrt(2)
    return torch.complex(clean(x.real, sigma), clean(x.imag, sigma))


@cache
def _shared(method: Method) -> Denoiser:
    with torch.inference_mode(False), torch.device("cpu"):  # later calls may need gradients, or another device
        return Denoiser(method)


def _check_method(method: object) -> None:
    if method not in ("learned", "shrinkage"):
        raise ValueError(f'method must be "learned" or "shrinkage", not {method!r}')
