"""Grey and toned pictures that are stored as RGB.

Their colour is a function of their brightness, so all three channels have the same noise, which a model of colour noise
would take for detail. They are denoised as grey, and their colour follows along the same function.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from qdwt._torch.dtypes import working
from qdwt._torch.precision import exact_matmul
from qdwt.denoising.colour import to_opponent
from qdwt.denoising.estimate.outliers import NO_OUTLIERS, Outliers

_SAMPLES = 4096  # pixels that are looked at, at least, in an image that has them
_DEGREE = 3  # of the polynomial from brightness to colour
_REACH = 4.0  # it is followed this many mean deviations from the mean brightness
_SHARE_ON_CURVE = 0.9
_OF_GRAIN, _OF_SIGMA = 0.15, 0.5  # how far from the curve a pixel may lie
_TINY = 1e-30  # always a lower bound, and never a term: ONNX's optimiser drops additions below 1e-8


class Tones(NamedTuple):
    """For each image, whether it is toned, and the curve that its colours lie on if it is."""

    toned: Tensor  # (B, 1, 1, 1), bool
    centre: Tensor  # (B, 1, 1, 1): of the mean of the channels
    spread: Tensor
    curve: Tensor  # (B, 2, degree + 1): each colour difference, in spreads, by rising power

    def colour_noise(self, grey: Tensor, noise: Tensor) -> Tensor:
        """What the two colour differences lose when `noise` is taken from the mean of the channels, `grey`."""
        before, after = (((value - self.centre) / self.spread).clamp(-_REACH, _REACH) for value in (grey, grey - noise))
        return self.spread * (self._colour(before) - self._colour(after))

    def _colour(self, position: Tensor) -> Tensor:
        *lower, colour = self.curve[..., None, None].unbind(2)
        for coefficient in reversed(lower):
            colour = torch.addcmul(coefficient, colour, position)
        return colour


def find_tones(x: Tensor, sigma: Tensor | None, outliers: Outliers = NO_OUTLIERS) -> Tones:
    """Of RGB images (B, 3, H, W), with white noise of `sigma` (B, 1, 1, 1) if that is known."""
    pixels, neighbours, usable = _sample(x, outliers)
    varied = (pixels != neighbours).any(1, keepdim=True).to(pixels.dtype)
    weight = (usable * varied.clamp_min(1e-6)).clamp_min(1e-12)  # flat areas hardly count

    grey = pixels.mean(1, keepdim=True)
    centre = _mean(grey, weight)
    spread = _mean((grey - centre).abs(), weight).clamp_min(_TINY)
    colour = to_opponent(pixels - pixels[:, 1:2])[:, 1:] / spread
    position = ((grey - centre) / spread).clamp(-_REACH, _REACH)
    powers = torch.cat([torch.ones_like(position), *(position**power for power in range(1, _DEGREE + 1))], dim=1)

    with torch.no_grad():
        steps = math.sqrt(3) * (grey - neighbours.mean(1, keepdim=True)).abs() / spread
        log_steps = (steps + _mean(steps, weight) / 8).clamp_min(_TINY).log()
        grain = _mean(log_steps, weight).exp()  # about the sigma of brightness
        tolerance = _OF_GRAIN * grain
        if sigma is not None:
            tolerance = torch.where(grain > sigma / spread, _OF_SIGMA * sigma / spread, tolerance)

    curve = _fit(powers, colour, weight)
    misses = _squared_misses(curve, powers, colour)
    without_stamps = weight / (1 + misses / _mean(misses, weight).clamp_min(1e-12)).square()
    curve = _fit(powers, colour, without_stamps)
    on_curve = _squared_misses(curve, powers, colour) <= tolerance.square()
    return Tones(_mean(on_curve.to(weight.dtype), weight) > _SHARE_ON_CURVE, centre, spread, curve)


def _sample(x: Tensor, outliers: Outliers) -> tuple[Tensor, Tensor, Tensor]:
    """Pixels on a sparse grid, the ones diagonally next to them, and where both are finite. Elsewhere both are 0."""
    height, width = x.shape[2:]
    step = max(math.isqrt(height * width // _SAMPLES), 1) | 1  # odd, to meet every phase of a mosaic or a JPEG block
    down, across = min(height - 1, 1), min(width - 1, 1)
    grids = [(slice(0, height - down, step), slice(0, width - across, step))]
    grids.append((slice(down, height, step), slice(across, width, step)))
    samples = [x[..., rows, columns].to(working(x.dtype)) for rows, columns in grids]
    usable = (samples[0].isfinite() & samples[1].isfinite()).all(1, keepdim=True)
    pixels, neighbours = (
        torch.where(usable, outliers.compress(torch.where(usable, values, 0), *grid), 0)
        for values, grid in zip(samples, grids, strict=True)
    )
    return pixels, neighbours, usable


def _mean(values: Tensor, weight: Tensor) -> Tensor:
    return (values * (weight / weight.sum((2, 3), keepdim=True))).sum((2, 3), keepdim=True)


def _squared_misses(curve: Tensor, powers: Tensor, colour: Tensor) -> Tensor:
    return (colour - exact_matmul(curve, powers.flatten(2)).view(colour.shape)).square().sum(1, keepdim=True)


def _fit(powers: Tensor, colour: Tensor, weight: Tensor) -> Tensor:
    """Weighted least squares, by Gauss-Jordan elimination: `torch.linalg` waits for the device, and is not in ONNX."""
    count = powers.shape[1]
    weighted = (powers * (weight / weight.sum((2, 3), keepdim=True))).flatten(2)
    system = exact_matmul(weighted, torch.cat([powers, colour], dim=1).flatten(2).mT)
    identity = torch.eye(count, count + 2, dtype=system.dtype, device=system.device)
    system = system + 1e-4 * identity  # an image with few values does not settle every coefficient
    for index in range(count):
        row = system[:, index : index + 1] / system[:, index : index + 1, index : index + 1].clamp_min(1e-5)
        system = system - (system[..., index : index + 1] - identity[:, index : index + 1]) * row
    return system[..., count:].mT
