"""How much of the noise is removed, in brightness and in colour."""

import math
from numbers import Real
from typing import Any, NamedTuple

import torch
from torch import Tensor


class Strength(NamedTuple):
    """Up to 1, each is the share of the noise that is removed. Beyond, the noise is taken for stronger than it is."""

    brightness: float
    colour: float

    @classmethod
    def of(cls, strength: Any) -> "Strength":
        """From a user's number or pair."""
        pair = strength if isinstance(strength, tuple | list) and len(strength) == 2 else (strength, strength)
        for value in pair:
            if isinstance(value, bool) or not isinstance(value, Real):
                raise TypeError(
                    f"strength must be a number, such as 0.5, or a pair for brightness and colour, not {strength!r:.60}"
                )
            if not 0 <= float(value) < math.inf:
                raise ValueError(f"strength must be finite and at least 0, not {float(value):g}")
        return cls(float(pair[0]), float(pair[1]))

    @property
    def factor(self) -> float:
        """By which the noise is overstated."""
        return _factor(self.brightness)

    @property
    def colour_factor(self) -> float:
        """By which the noise in colour is overstated beyond that."""
        return _factor(self.colour) / self.factor

    def share_of(self, noise: Tensor, toned: Tensor | None) -> Tensor:
        """What is removed of the noise in grey or RGB images. The colour of `toned` ones follows their brightness."""
        brightness, colour = min(self.brightness, 1), min(self.colour, 1)
        if brightness == colour or noise.shape[1] == 1:
            return noise if brightness == 1 else brightness * noise
        grey = noise.mean(1, keepdim=True)
        mixed = brightness * grey + colour * (noise - grey)
        return mixed if toned is None else torch.where(toned, brightness * noise, mixed)


def _factor(strength: float) -> float:
    return 2 - 1 / max(strength, 1)  # given more than twice the true sigma, a network starts to leave grain again
