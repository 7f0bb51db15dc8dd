"""Synthetic noise of the kinds that photographs have. Each model turns a scene (3, H, W) in [0, 1] into a `Pair`.

The ranges are wide on purpose: the denoiser should know families of noise, and no camera in particular.
"""

import io
import math

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional as F

from scripts.train_denoiser.drawing import Dice, Pair, blur, eight_bits, soften, unit_power
from scripts.train_denoiser.scenes import to_grey, to_tensor

_GAMMA = 2.2
_MID_GREY = 0.18  # in linear light
_TENT = torch.tensor([[1.0, 2, 1], [2, 4, 2], [1, 2, 1]]) / 4  # fills in red or blue
_CROSS = torch.tensor([[0.0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4  # fills in green


def untouched(scene: Tensor, dice: Dice) -> Pair:
    """No noise at all, and often crisper than the training photos, so that fine texture is left alone."""
    if dice.chance(0.5):
        scene = scene + dice.uniform(0, 1.2) * (scene - blur(scene, dice.uniform(0.6, 1.5)))
    if dice.chance(0.1):  # flat colours and hard edges, as in a drawing
        steps = round(dice.log_uniform(2, 12))
        scene = (scene * steps).round() / steps
    scene = eight_bits(scene.clamp(0, 1))
    return Pair(scene, scene)


def white(scene: Tensor, dice: Dice) -> Pair:
    """Gaussian noise, as it is or stored in eight bits."""
    noisy = scene + dice.log_uniform(3, 70) / 255 * dice.normal(*scene.shape)
    return Pair(eight_bits(noisy.clamp(0, 1)) if dice.chance(0.35) else noisy, scene)


def grain(scene: Tensor, dice: Dice) -> Pair:
    """Gaussian noise that may be blurred, streaked, shared or unequal between channels, uneven, or compressed."""
    scene = soften(scene, dice, 0.4)
    noise = dice.normal(*scene.shape)
    if dice.chance(0.5):
        width = dice.uniform(0.3, 1.1)
        stretch = dice.log_uniform(0.6, 1.6) if dice.chance(0.3) else 1
        noise = unit_power(blur(noise, width * stretch, width / stretch))
    if dice.chance(0.4):
        noise = unit_power(torch.lerp(noise, noise.mean(0), dice.uniform(0.3, 1)))
    if dice.chance(0.4):
        noise = noise * dice.per_channel(0.35, 1.6, len(scene))
    if dice.chance(0.45):  # from photon noise to speckle
        noise = noise * (2 * scene + dice.log_uniform(0.005, 0.3)) ** dice.uniform(0.3, 1)
    noisy = scene + dice.log_uniform(2.5, 40) / 255 * noise * _unevenness(scene, dice)
    if dice.chance(0.35):
        return Pair(_jpeg(noisy, dice), scene)
    return Pair(eight_bits(noisy.clamp(0, 1)) if dice.chance(0.5) else noisy, scene)


def compressed(scene: Tensor, dice: Dice) -> Pair:
    """A JPEG of low quality, whose blocks and ringing are the noise."""
    scene = soften(scene, dice, 0.3)
    grainy = scene + dice.log_uniform(1, 8) / 255 * dice.normal(*scene.shape) if dice.chance(0.25) else scene
    return Pair(_jpeg(grainy, dice, round(dice.log_uniform(7, 60))), scene)


def raw_camera(scene: Tensor, dice: Dice) -> Pair:
    """A small sensor's picture, developed with no noise reduction."""
    scene = _expose(soften(scene, dice, 0.8), dice)
    sigma = dice.log_uniform(2.5, 15) if dice.chance(0.35) else dice.uniform(10, 55)
    sigma = dice.uniform(45, 110) if dice.chance(0.15) else sigma
    noisy, clean, _ = _develop(scene, sigma / 255, dice)
    return Pair(_jpeg(noisy, dice) if dice.chance(0.15) else eight_bits(noisy), clean)


def finished_camera(scene: Tensor, dice: Dice) -> Pair:
    """What a camera leaves after its own noise reduction, sharpening and JPEG: soft grain and blotches of colour."""
    scene = _expose(soften(scene, dice, 0.85), dice)
    sigma = dice.log_uniform(1.5, 13) / 255
    noise = torch.sub(*_develop(scene, sigma, dice)[:2])
    luma = noise.mean(0, keepdim=True)
    chroma = _redden(noise - luma, dice.log_uniform(0.02, 0.2), dice.uniform(0.5, 2.2))
    luma = _redden(luma, dice.log_uniform(0.01, 0.2), dice.uniform(0, 0.6))
    luma = blur(luma, dice.uniform(0.15, 0.7))
    if dice.chance(0.5):
        luma = luma + dice.uniform(0, 1.5) * (luma - blur(luma, dice.uniform(0.8, 2)))
    luma, chroma = unit_power(luma), unit_power(chroma) * dice.log_uniform(0.2, 1.3)
    if dice.chance(0.25):  # coring leaves specks
        luma = unit_power(luma * luma.abs() ** dice.uniform(0, 0.5))
    if dice.chance(0.6):  # noise reduction holds back near edges
        grey = to_grey(scene)
        edges = blur((grey - blur(grey, 1.5)).abs(), 1.5)
        luma = luma * (1 + dice.uniform(0, 1.3) * (edges / sigma).tanh())
    if dice.chance(0.5):  # the tone curve's toe and shoulder squeeze the noise
        grey = to_grey(scene)
        luma, chroma = (n * (4 * grey * (1 - grey) + 0.05) ** dice.uniform(0, 0.7) for n in (luma, chroma))
    noisy = scene + sigma * (luma + chroma)
    return Pair(_jpeg(noisy, dice) if dice.chance(0.75) else eight_bits(noisy.clamp(0, 1)), scene)


def _develop(scene: Tensor, sigma: float, dice: Dice) -> Pair:
    """The scene by way of a noisy Bayer sensor. `sigma` is about the noise that mid grey ends up with.

    The clean picture is what the mean of many frames would develop to.
    """
    toe = dice.log_uniform(1e-5, 4e-3)
    lift = toe ** (1 / _GAMMA)
    linear = (scene * (1 - lift) + lift) ** _GAMMA - toe
    balance = torch.tensor([dice.uniform(1, 2.3), 1, dice.uniform(1, 2.3)]).view(3, 1, 1)
    saturation = dice.log_uniform(0.85, 1.8)
    raw = (_saturate(linear, 1 / saturation) / balance).clamp_min(0)

    variance = (sigma * _GAMMA * _MID_GREY ** (1 - 1 / _GAMMA)) ** 2 / 2
    read_share = dice.log_uniform(0.005, 0.7)
    deviation = (variance * (read_share + (1 - read_share) * raw / _MID_GREY)).sqrt() * _unevenness(scene, dice)
    noise = deviation * dice.normal(*raw.shape)
    if dice.chance(0.8):  # values below the black level are lost, which raises the mean
        height = raw / deviation
        rise = deviation * (
            (-height.square() / 2).exp() / math.sqrt(2 * math.pi) - height * torch.special.ndtr(-height)
        )
        noise, linear = torch.maximum(noise, -raw) - rise, linear + _saturate(rise * balance, saturation)
    noise = _demosaic(noise * balance, dice) if dice.chance(0.92) else noise * balance / 2
    lights = linear + _saturate(noise, saturation * dice.log_uniform(0.5, 1.15)), linear
    return Pair(*((((light.clamp_min(0) + toe) ** (1 / _GAMMA) - lift) / (1 - lift)).clamp(0, 1) for light in lights))


def _demosaic(noise: Tensor, dice: Dice) -> Tensor:
    """Interpolation from one colour a pixel, by a random blend of the usual methods."""
    sites = torch.zeros_like(noise)
    sites[0, ::2, ::2] = sites[1, ::2, 1::2] = sites[1, 1::2, ::2] = sites[2, 1::2, 1::2] = 1
    sites = sites.roll(dice.rng.integers(2, size=2).tolist(), (1, 2))
    samples = noise * sites
    green = _along_edges(samples[1:2]) if dice.chance(0.35) else _convolve(samples[1:2], _CROSS)
    guide = green * min(max(dice.uniform(-0.5, 1.4), 0), 1)  # how far red and blue follow green
    if dice.chance(0.25):  # green takes detail from red and blue, as in gradient-corrected methods
        others = samples[::2].sum(0, keepdim=True)
        guide = green = green + dice.uniform(0.2, 0.6) * (others - _convolve(others, _dilated(_CROSS) / 2))
    red, blue = guide + _convolve(((noise - guide) * sites)[::2], _TENT)
    result = torch.stack([red, green[0], blue])
    if dice.chance(0.5):  # resampling, or a method that favours one direction
        shift = [(1, 1), (1, -1), (0, 1), (1, 0)][dice.rng.integers(4)]
        result = torch.lerp(result, result.roll(shift, (1, 2)), dice.uniform(0, 0.3))
    return result


def _along_edges(green: Tensor) -> Tensor:
    """Fill each gap from the pair of neighbours that differ less, which turns noise into little mazes."""
    up, down, left, right = (green.roll(shift, dim) for dim in (1, 2) for shift in (1, -1))
    return green + torch.where((up - down).abs() < (left - right).abs(), up + down, left + right) / 2


def _dilated(kernel: Tensor) -> Tensor:
    spread = kernel.new_zeros(5, 5)
    spread[::2, ::2] = kernel
    return spread


def _saturate(x: Tensor, factor: float) -> Tensor:
    return torch.lerp(x.mean(0, keepdim=True), x, factor)


def _expose(scene: Tensor, dice: Dice) -> Tensor:
    """Noisy pictures are often dark."""
    return scene * dice.uniform(0.2, 0.9) if dice.chance(0.65) else scene


def _unevenness(scene: Tensor, dice: Dice) -> Tensor | float:
    """A smooth gain, as from correcting a lens's shading or from local tone mapping."""
    if not dice.chance(0.2):
        return 1
    gain = dice.uniform(0.1, 0.4) * dice.normal(1, 1, 2, 2)
    return F.interpolate(gain, scene.shape[1:], mode="bilinear", align_corners=True)[0].exp()


def _jpeg(x: Tensor, dice: Dice, quality: int | None = None) -> Tensor:
    down, across = dice.rng.integers(16, size=2) * dice.chance(0.4)  # a cropped picture's blocks start anywhere
    pixels = (255 * x.clamp(0, 1)).round().byte().permute(1, 2, 0).numpy()
    pixels = np.pad(pixels, ((down, 0), (across, 0), (0, 0)), "reflect")
    file = io.BytesIO()
    quality, subsampling = quality or round(dice.uniform(65, 98)), int(dice.rng.choice((0, 1, 2, 2)))
    Image.fromarray(pixels.squeeze()).save(file, "JPEG", quality=quality, subsampling=subsampling)
    return to_tensor(np.atleast_3d(np.array(Image.open(file)))[down:, across:])


def _redden(noise: Tensor, knee: float, power: float) -> Tensor:
    """Damp the frequencies above `knee`, in cycles a pixel, by this power of the frequency, and drop the mean."""
    height, width = noise.shape[1:]
    squared = torch.fft.fftfreq(height)[:, None] ** 2 + torch.fft.rfftfreq(width) ** 2
    response = (1 + squared / knee**2) ** (-power / 2) * (squared > 0)
    return torch.fft.irfft2(torch.fft.rfft2(noise) * response, (height, width))


def _convolve(x: Tensor, kernel: Tensor) -> Tensor:
    reach, (height, width) = len(kernel) // 2, x.shape[1:]
    padded = F.pad(x, (reach,) * 4, "reflect")
    result = torch.zeros_like(x)
    for row, column in kernel.nonzero().tolist():
        result.add_(padded[:, row : row + height, column : column + width], alpha=float(kernel[row, column]))
    return result
