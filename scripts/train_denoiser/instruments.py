"""Synthetic images of microscopes, telescopes and radars. Each turns a scene (C, H, W) in [0, 1] into a `Pair`."""

import math

import torch
from torch import Tensor

from scripts.train_denoiser.drawing import Dice, Pair, blur, eight_bits, soften, unit_power
from scripts.train_denoiser.objects import cells, stars, with_spots

_FIELD_SIGMA = 0.05  # the noise of a field's background, on the scale on which photographs span 0 to 1


def specimen(scene: Tensor, dice: Dice) -> Tensor:
    """The scene as a microscope might see it: soft, and often on a dark ground."""
    if dice.chance(0.35):  # glowing outlines, like stained membranes and fibres
        scene = (scene - blur(scene, dice.uniform(1, 4))).abs() + dice.uniform(0, 0.1) * scene
    elif dice.chance(0.5):
        scene = 1 - scene
    if dice.chance(0.6):  # on a dark ground
        scene = (scene - scene.mean() * dice.uniform(0.3, 1.3)).clamp_min(0)
    scene = soften(scene ** dice.uniform(1, 2), dice, 0.85)
    scene = scene / scene.max().clamp_min(1e-3) + dice.log_uniform(1e-3, 0.1)
    return scene * dice.per_channel(0.3, 1) if len(scene) == 3 else scene


def photons(scene: Tensor, dice: Dice) -> Pair:
    """A specimen that fills the view of a linear detector."""
    scene = specimen(scene, dice)
    peak = dice.log_uniform(0.3, 3) if dice.chance(0.12) else dice.log_uniform(3, 600)
    read = dice.log_uniform(0.03, 3) * min(peak / 3, 1)
    noisy = scene + _detector_noise(peak * scene, read, dice) / peak
    if peak > 3 and dice.chance(0.6):
        gain, offset = dice.log_uniform(0.15, 1), dice.uniform(0, 0.03)
        noisy, scene = eight_bits((gain * noisy + offset).clamp(0, 1)), (gain * scene + offset).clamp(0, 1)
    return Pair(noisy.mT, scene.mT) if dice.chance(0.3) else Pair(noisy, scene)


def scanned(scene: Tensor, dice: Dice) -> Pair:
    """One frame of a scanning microscope, whose photomultiplier gives some photons many times the usual gain.

    The clean picture is the mean of many frames, between which the specimen trembles and its dye flickers.
    """
    scene, peak, shape = specimen(scene, dice), dice.log_uniform(8, 150), dice.log_uniform(1, 8)
    flicker = unit_power(blur(dice.normal(*scene.shape), dice.uniform(0.55, 1.0))) * dice.uniform(0.35, 0.75)
    frame = (scene + flicker * (scene * (1 + 1 / shape) / peak).sqrt()).clamp_min(0)
    scene = blur(scene, dice.uniform(0.3, 0.6))
    pulses = dice.rng.gamma(shape * dice.rng.poisson(peak * frame.numpy()), 1 / shape)
    noisy = torch.from_numpy(pulses).float() / peak
    noisy = torch.lerp(noisy, noisy.roll(1, 2), dice.uniform(0, 0.1))  # the amplifier smears along the line
    noisy = noisy + dice.log_uniform(0.02, 0.3) / peak * dice.normal(*scene.shape)
    gain, offset = dice.log_uniform(0.2, 1), dice.uniform(0.005, 0.03)
    pair = eight_bits((gain * noisy + offset).clamp(0, 1)), (gain * scene + offset).clamp(0, 1)
    return Pair(*(image.mT for image in pair)) if dice.chance(0.3) else Pair(*pair)


def field(scene: Tensor, dice: Dice) -> Pair:
    """Stars or cells on a background that is flat, slopes, or holds a faint haze."""
    objects = (stars if dice.chance(0.52) else cells)(scene.shape, dice)
    light = objects.light
    if dice.chance(0.45):
        haze = blur(scene, dice.log_uniform(1.5, 20))
        light = light + dice.log_uniform(0.2, 6) * (haze - haze.min()) / haze.std().clamp_min(1e-2)
    if dice.chance(0.25):
        light = light + torch.linspace(0, dice.log_uniform(0.5, 20), scene.shape[2])

    if dice.chance(0.35):  # the background's noise outweighs that of the objects
        noise = dice.normal(*scene.shape)
    else:
        level = dice.log_uniform(0.1, 5) if dice.chance(0.55) else dice.log_uniform(5, 3000)  # photons a pixel
        read = dice.log_uniform(0.03, 3) * min(level, 1) ** 0.5
        sigma = math.sqrt(level + read**2)
        expected = (level + sigma * light).clamp_min(0)
        light, noise = (expected - level) / sigma, _detector_noise(expected, read, dice) / sigma
    if dice.chance(0.15):  # resampled, as when exposures are aligned and summed
        noise = blur(noise, dice.uniform(0.35, 0.7))
    noisy = light + noise
    if dice.chance(0.15):
        step = dice.uniform(0.3, 1.5)
        noisy = (noisy / step).round() * step
    assert objects.apertures is not None
    images = _FIELD_SIGMA * noisy, _FIELD_SIGMA * light, objects.apertures
    return Pair(*(image.mT for image in images)) if dice.chance(0.5) else Pair(*images)


def spots(scene: Tensor, dice: Dice) -> Pair:
    """Small spots on a scene that may be pale or grey, under white noise."""
    sigma = dice.log_uniform(4, 35) / 255
    if dice.chance(0.6):
        scene = torch.lerp(scene.mean(0, keepdim=True), scene, max(dice.uniform(-0.5, 1), 0))
        scene = torch.lerp(torch.tensor(dice.uniform(0.2, 0.7)), scene, dice.uniform(0.1, 1))
    scene, apertures = with_spots(scene, sigma, dice)
    return Pair(scene + sigma * dice.normal(*scene.shape), scene, apertures)


def speckle(scene: Tensor, dice: Dice) -> Pair:
    """Coherent imaging (radar, ultrasound, OCT): the mean of some looks, as intensity, amplitude or logarithm."""
    scene = (soften(scene, dice, 0.4) + dice.log_uniform(0.02, 0.4)) ** dice.uniform(1, 2.6)
    if dice.chance(0.2):  # strong scatterers
        scene = scene * (1 + stars(scene.shape, dice).light.clamp_max(300) / 2)
    looks = 1 if dice.chance(0.4) else round(dice.log_uniform(1.5, 10))
    width = dice.uniform(0.1, 0.9) if dice.chance(0.8) else dice.uniform(0.9, 1.5)
    stretch = dice.log_uniform(0.6, 1.6) if dice.chance(0.3) else 1
    waves = unit_power(blur(dice.normal(2 * looks * len(scene), *scene.shape[1:]), width * stretch, width / stretch))
    noisy = scene * waves.square().unflatten(0, (2 * looks, -1)).mean(0)
    if dice.chance(0.25):
        noisy, scene = noisy.sqrt(), scene.sqrt() * math.gamma(looks + 0.5) / math.gamma(looks) / math.sqrt(looks)
    elif dice.chance(0.12):
        shift = torch.tensor(float(looks)).digamma() - math.log(looks)
        return Pair(noisy.clamp_min(1e-9).log() / 8, (scene.log() + shift) / 8)
    return Pair(0.3 * noisy / scene.mean(), 0.3 * scene / scene.mean())


def _detector_noise(expected: Tensor, read: float, dice: Dice) -> Tensor:
    """In photons: that of counting them, and the detector's own, of which `read` is the standard deviation."""
    counts = torch.from_numpy(dice.rng.poisson(expected.numpy())).float()
    noise = counts - expected
    if dice.chance(0.4):  # a multiplier gives each photon a gain of its own
        noise = noise + dice.uniform(0.2, 0.6) * counts.sqrt() * dice.normal(*counts.shape)
    if dice.chance(0.85):
        noise = noise + read * dice.normal(*counts.shape)
    if dice.chance(0.15):  # each line has an offset of its own
        noise = noise + read * dice.uniform(0, 0.3) * dice.normal(1, counts.shape[1], 1)
    if dice.chance(0.3):  # a scanner's amplifier smears along the line
        noise = torch.lerp(noise, noise.roll(1, 2), dice.uniform(0, 0.3))
    if dice.chance(0.22):  # light that spreads between pixels, as in an intensifier
        noise = noise + dice.uniform(0, 0.6) * blur(noise, dice.uniform(0.7, 3))
    return noise
