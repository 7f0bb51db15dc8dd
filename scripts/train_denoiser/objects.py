"""Small objects to scatter over a scene: stars, cells, filaments and spots."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from scripts.train_denoiser.drawing import Dice, blur

# An object's flux counts from the first signal-to-noise ratio, fully from the second, and up to the third.
_KEPT_SNR, _KEPT_SNR_OF_STARS = (5.0, 7.5, 60.0), (6.5, 9.5, 60.0)
_APERTURE = 1.5  # its width, relative to a star's


class Objects(NamedTuple):
    light: Tensor  # (C, H, W), in sigmas of the background's noise
    apertures: Tensor  # (C, H, W): the sum of one of unit norm over each faint object


def stars(shape: torch.Size, dice: Dice) -> Objects:
    """Points through one point spread function, from a single pixel to a wide core with wings. A few may be vast."""
    channels, side = shape[0], shape[1]
    count = math.ceil(dice.log_uniform(4, 200) * (side / 128) ** 2)
    width = 0.0 if dice.chance(0.12) else dice.log_uniform(0.5, 3.2)
    widths = (
        width * _each(count, dice, 0.93, 1.07) * torch.where(_each(count, dice, 0, 1) < dice.uniform(-0.2, 0.2), 2.5, 1)
    )
    stretch = dice.log_uniform(0.75, 1.33) if dice.chance(0.3) else 1
    centres = torch.from_numpy(dice.rng.uniform(0, side - 1, (2, count))).float()
    if dice.chance(0.4):  # much alike, as beads and molecules are
        snr = dice.log_uniform(5, 40) * _each(count, dice, 0.7, 1.4)
    else:
        snr = (dice.uniform(2, 7) * _each(count, dice, 1e-4, 1) ** -dice.uniform(0.6, 1.5)).clamp_max(1e4)
    if dice.chance(0.4):
        brightest = min(int(dice.rng.integers(1, 6)), count)
        snr[:brightest] = 10 ** _each(brightest, dice, 1.5, 6.5)
    colours = _colours(count, channels, dice, dice.uniform(0, 0.6))

    def draw(amounts: Tensor, scale: float) -> Tensor:
        rows, columns = (_profiles(c, widths * scale * s, side) for c, s in zip(centres, (stretch, 1), strict=True))
        return (rows.T * (amounts * colours)[:, None]) @ columns

    light = draw(snr, 1)
    if dice.chance(0.5):
        wings = dice.log_uniform(0.02, 0.25)
        light = light + wings * draw(snr, 2.2) + wings**2 / 2 * draw(snr, 5)
    return Objects(light, draw(_is_kept(snr, _KEPT_SNR_OF_STARS), _APERTURE))


def cells(shape: torch.Size, dice: Dice) -> Objects:
    """Discs and ellipses, which may be hollow, mottled or drawn out into filaments."""
    channels, side = shape[0], shape[1]
    radius = dice.log_uniform(2, 12)
    count = math.ceil(min(dice.log_uniform(3, 30), 1200 / radius**2) * (side / 128) ** 2)
    length = dice.log_uniform(3, 12) if dice.chance(0.15) else dice.uniform(1, 1.5) if dice.chance(0.5) else 1
    covers = _ellipses(radius * _each(count, dice, 0.7, 1.3), length, side, dice)
    if dice.chance(0.3):
        covers = covers * (1 + dice.uniform(0.5, 2) * blur(dice.normal(1, side, side), 2)).clamp_min(0)
    covers = covers / covers.square().sum((1, 2), keepdim=True).sqrt().clamp_min(1)
    snr = (
        dice.log_uniform(6, 22) * _each(count, dice, 0.7, 1.4) * (dice.log_uniform(1, 100) if dice.chance(0.25) else 1)
    )
    colours = _colours(count, channels, dice, dice.uniform(0, 1.5)) * (-1 if dice.chance(0.08) else 1)
    light, apertures = (torch.tensordot(amounts * colours, covers, 1) for amounts in (snr, _is_kept(snr)))
    softness = dice.log_uniform(0.2, 1.8) if dice.chance(0.7) else 0.1
    return Objects(blur(light, softness), apertures)


def with_spots(scene: Tensor, sigma: float, dice: Dice) -> tuple[Tensor, Tensor]:
    """The scene with small spots of any colour painted on it, and their apertures under noise of `sigma`."""
    count, side = round(dice.log_uniform(3, 24)), scene.shape[1]
    covers = _ellipses(_each(count, dice, 1, 2.8), 1, side, dice)
    if dice.chance(0.4):
        covers = (covers > 0.4).float()
    tints = dice.normal(len(scene), count)
    if len(scene) == 3:  # many differ from their surroundings in colour alone
        tints = tints - tints.mean(0) * _each(count, dice, 0, 2).clamp_max(1)
    tints = tints / tints.norm(dim=0)
    heights, norms = _each(count, dice, 0.1, 0.55), covers.square().sum((1, 2)).sqrt().clamp_min(1)
    spotted = (scene + torch.tensordot(heights * tints, covers, 1)).clamp(0, 1)
    return spotted, torch.tensordot(_is_kept(heights * norms / sigma) / norms * tints, covers, 1)


def _each(count: int, dice: Dice, low: float, high: float) -> Tensor:
    return torch.from_numpy(dice.rng.uniform(low, high, count)).float()


def _is_kept(snr: Tensor, ratios: tuple[float, float, float] = _KEPT_SNR) -> Tensor:
    first, full, last = ratios
    return ((snr - first) / (full - first)).clamp(0, 1) * (snr < last)


def _colours(count: int, channels: int, dice: Dice, spread: float) -> Tensor:
    """(C, count), each of unit norm."""
    colours = (spread * dice.normal(channels, count)).exp()
    return colours / colours.norm(dim=0)


def _profiles(centres: Tensor, widths: Tensor, side: int) -> Tensor:
    """Gaussians (count, side) of unit norm. Those of width 0 fill one pixel."""
    squares = (torch.arange(side) - centres[:, None]).square()
    exponents = (squares.amin(1, keepdim=True) - squares) / (2 * widths[:, None].square() + 1e-6)
    profiles = exponents.clamp_min(-30).exp()
    return profiles / profiles.norm(dim=1, keepdim=True)


def _ellipses(radii: Tensor, length: float, side: int, dice: Dice) -> Tensor:
    """The antialiased cover (count, side, side) of each, `length` times as long as it is wide."""
    count = len(radii)
    down, across = (torch.arange(side) - _each(count, dice, 0, side - 1)[:, None] for _ in range(2))
    down, across, radii = down[:, :, None], across[:, None], radii.view(-1, 1, 1) / math.sqrt(length)
    angles = _each(count, dice, 0, math.pi).view(-1, 1, 1)
    along = down * (angles.cos() / length) + across * (angles.sin() / length)
    return (radii + 0.5 - torch.hypot(along, down * angles.sin() - across * angles.cos())).clamp(0, 1)
