"""The arguments of a call, checked, and taken apart into batches and stacks of real images."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from qdwt.denoising.estimate.channels import are_separate
from qdwt.denoising.estimate.noise_model import NoiseModel
from qdwt.denoising.inputs import Sigma, as_batch, as_sigma, as_stacks, check_choice
from qdwt.denoising.model import Given, Model
from qdwt.denoising.removal import remove_noise, remove_noise_across
from qdwt.denoising.strength import Strength
from qdwt.denoising.tensors import with_range


class Request(NamedTuple):
    """What `denoise` is asked to do, whatever the images."""

    sigma: Sigma | None
    strength: Strength
    noise: NoiseModel | None
    separate: bool | list[bool] | None

    @classmethod
    def of(
        cls, sigma: Sigma | None, strength: object, noise: NoiseModel | None, separate: bool | list[bool] | None
    ) -> "Request":
        if isinstance(sigma, NoiseModel):
            raise TypeError("sigma must be a number; pass a NoiseModel by name, as noise=...")
        if noise is not None and not isinstance(noise, NoiseModel):
            raise TypeError(
                f"noise must be a NoiseModel, from estimate_noise or NoiseModel.load, not {type(noise).__name__}"
            )
        if sigma is not None and noise is not None:
            raise ValueError("sigma and noise both describe the noise; pass only one of them")
        for choice in separate if isinstance(separate, list) else [separate]:
            check_choice(choice)
        return cls(sigma, Strength.of(strength), noise, separate)

    @property
    def choice(self) -> bool | list[bool] | None:
        """Whether three channels are separate, as far as the caller or the noise model says."""
        return self.noise.separate_channels if self.separate is None and self.noise is not None else self.separate

    def check_channels(self, channels: int) -> None:
        """A model of one channel serves any number of them, unless they may be the colours of a photograph."""
        if self.noise is None or self.noise.channels in (None, channels):
            return
        is_told = all(self.separate) if isinstance(self.separate, list) else self.separate
        if self.noise.channels != 1 or (channels == 3 and not is_told):
            raise self.noise.mismatch(channels)

    def run(self, model: Model, x: Tensor, across: int | None) -> Tensor:
        if across is not None:
            return self._stacks(model, x, across)
        batch = as_batch(x)
        self.check_channels(batch.shape[1])
        given = self.noise if self.sigma is None else as_sigma(self.sigma, batch.real, x.shape[:-3])
        clean = partial(remove_noise, model, strength=self.strength, separate=self._separate(batch[:, None]))
        return _by_parts(clean, batch, given).reshape(x.shape)

    def planes(self, model: Model, run: Tensor, kept: range) -> Tensor:
        """Some of the real planes (P, C, H, W) of one stack."""
        self.check_channels(run.shape[1])
        given = self.noise if self.sigma is None else as_sigma(self.sigma, run)
        request = self._replace(separate=self.separate[0]) if isinstance(self.separate, list) else self
        clean = partial(remove_noise_across, model, strength=self.strength, kept=kept)
        return _by_parts(partial(clean, separate=request._separate(run[None])), run, given)

    def _stacks(self, model: Model, x: Tensor, across: int) -> Tensor:
        stacks, shape = as_stacks(x, across), x.movedim(across, 0).shape
        if len(stacks) == 0:
            return x.clone()
        givens: Sequence[Given] = [self.noise] * len(stacks)
        if self.sigma is not None and x.ndim >= 5:
            sigma = as_sigma(self.sigma, stacks[:, 0].real, shape[1:-3])
            givens = sigma[:, None].expand(-1, stacks.shape[1], -1, -1, -1).unbind()
        elif self.sigma is not None:
            givens = [as_sigma(self.sigma, stacks[0].real)]
        if not (self.noise is not None and stacks.shape[1:3] == (self.noise.channels, 1)):  # bands, each with its curve
            self.check_channels(stacks.shape[2])

        clean = partial(remove_noise_across, model, strength=self.strength, kept=range(stacks.shape[1]))
        results = [
            _by_parts(partial(clean, separate=[separate]), stack, given)
            for stack, given, separate in zip(stacks, givens, self._separate(stacks), strict=True)
        ]
        planes = results[0] if len(results) == 1 else torch.stack(results, dim=1)
        return planes.reshape(shape).movedim(0, across)

    def _separate(self, stacks: Tensor) -> list[bool]:
        """One choice for each stack of (B, planes, C, H, W)."""
        if (choice := self.choice) is None:
            return are_separate(stacks.real)
        if isinstance(choice, list) and len(choice) != len(stacks):
            raise ValueError(
                f"separate_channels must be one choice, or one per image ({len(stacks)}), not {len(choice)}"
            )
        return list(map(bool, choice if isinstance(choice, list) else [choice] * len(stacks)))


def _by_parts(clean: Callable[[Tensor, Given], Tensor], x: Tensor, given: Given) -> Tensor:
    """Clean x, or its real and imaginary parts. Each has half of the variance of a sigma, and all of a model's."""
    if x.is_complex():
        given = given / math.sqrt(2) if isinstance(given, Tensor) else given
        return torch.complex(_by_parts(clean, x.real, given), _by_parts(clean, x.imag, given))
    if (wide := with_range(x)) is x:
        return clean(x, given)
    return clean(wide, given.double() if isinstance(given, Tensor) else given).to(x.dtype)
