"""Simulated measurements with known answers. None of them is drawn by the code that makes the training data.

Each takes a blind denoiser of arrays (C, H, W), and returns named figures.
"""

import io
from collections.abc import Callable

import numpy as np
from PIL import Image
from scipy.ndimage import binary_dilation, gaussian_filter, uniform_filter
from skimage import data

Denoise = Callable[[np.ndarray], np.ndarray]
Figures = dict[str, float]

_SIDE, _SPACING = 128, 32
_ROWS, _COLUMNS = np.indices((_SIDE, _SIDE)) % _SPACING - _SPACING // 2
_RADIUS = np.hypot(_ROWS, _COLUMNS)  # from the nearest of sixteen objects


def bright_points(denoise: Denoise, channels: int = 1, blur: float = 0.0, seed: int = 0) -> Figures:
    """Points of a thousand to a million sigmas on a flat background."""
    rng = np.random.default_rng(seed)
    points = np.zeros((channels, _SIDE, _SIDE))
    for row, column, height in ((30, 35, 1e3), (41, 100, 1e4), (93, 24, 1e5), (88, 79, 1e6)):
        points[:, row, column] = height * rng.uniform(0.3, 1, channels)
    points = gaussian_filter(points, (0, blur, blur), truncate=8)
    points *= 1e6 / points.max()
    noise = rng.standard_normal(points.shape)
    result, without = (denoise((10 + noise + light).astype(np.float32)) - 10 for light in (points, 0))
    far = ~binary_dilation(points.max(0) > 0.1, iterations=8)
    return {
        "lowest pixel, in sigmas from the background": result.min(),
        "error of the background, in sigmas": _rms(result[:, far]),
        "the same without the points": _rms(without[:, far]),
        "share of their flux kept": result[:, ~far].sum() / points.sum(),
    }


def faint_stars(denoise: Denoise, snr: float = 10, width: float = 1.5, frames: int = 4) -> Figures:
    """Gaussian stars, whose signal-to-noise ratio is that of a matched filter, measured within three widths."""
    stars, aperture = np.exp(-(_RADIUS**2) / (2 * width**2)), 3 * width >= _RADIUS
    stars *= snr / np.linalg.norm(stars[:_SPACING, :_SPACING])
    noisy = 20 + stars + np.random.default_rng(0).standard_normal((frames, 1, _SIDE, _SIDE))
    result = np.stack([denoise(frame.astype(np.float32)) for frame in noisy])
    flux = [x[..., aperture].mean() - x[..., _RADIUS > 10].mean() for x in (result, noisy)]
    return {"share of their flux kept": flux[0] / flux[1]}


def film(frames: int = 8) -> tuple[np.ndarray, Callable[[np.ndarray], float]]:
    """Cells at two and three times the background's one photon in turns, and a function that measures their ΔF/F."""
    rng, cells = np.random.default_rng(0), _RADIUS <= 5
    photons = rng.poisson(1 + cells * (1 + np.arange(frames) % 2)[:, None, None, None])

    def response(x: np.ndarray) -> float:
        return (x[1::2, :, cells].mean() - 100) / (x[::2, :, cells].mean() - 100) - 1

    return (100 + 8 * photons + rng.normal(0, 3, photons.shape)).astype(np.float32), response


def flashing_cells(denoise: Denoise) -> Figures:
    noisy, response = film()
    return {"ΔF/F, over that of the raw frames": response(np.stack(list(map(denoise, noisy)))) / response(noisy)}


def speckle(denoise: Denoise, looks: int = 1) -> Figures:
    """Radar intensity, with neighbours correlated. Errors are those of the amplitude."""
    amplitude = data.camera()[None, 200:392, 250:442] + 10.0
    waves = gaussian_filter(np.random.default_rng(0).standard_normal((2 * looks, 192, 192)), (0, 0.6, 0.6))
    noisy = (amplitude**2 * (waves**2).mean(0) / (waves**2).mean()).astype(np.float32)
    result, mean = denoise(noisy), uniform_filter(noisy, (1, 5, 5))
    errors = [_rms(np.sqrt(x.clip(0)) - amplitude) for x in (mean, result)]
    return {"dB above a 5×5 mean": _decibels(*errors), "brightness kept": result.mean() / noisy.mean()}


def hot_pixels(denoise: Denoise) -> Figures:
    clean = data.coffee()[120:248, 20:148].transpose(2, 0, 1) / 2
    noisy = clean + np.random.default_rng(0).normal(0, 8, clean.shape)
    hot = (0, 1, 2), (20, 60, 100), (90, 30, 70)
    noisy[hot] = 255
    kept = [
        (denoise(x.astype(np.float32))[at] - clean[at]) / (255 - clean[at])
        for x, at in ((noisy, hot), (noisy[:1], (0, 20, 90)))
    ]
    return {"share of their height kept, in one colour": kept[0].max(), "in a grey image": kept[1]}


def coloured_spots(denoise: Denoise) -> Figures:
    """Spots of 3×3 pixels on a grey texture, under noise of σ = 12."""
    rng, spots = np.random.default_rng(0), _RADIUS < 1.5
    clean = np.tile(100 + 40 * gaussian_filter(rng.standard_normal((_SIDE, _SIDE)), 1.5), (3, 1, 1))
    clean[:, spots] = [[170], [100], [40]]
    red, _, blue = denoise(rng.normal(clean, 12).astype(np.float32))
    return {"share of their colour kept": (red - blue)[spots].mean() / (170 - 40)}


def flat_channel(denoise: Denoise) -> Figures:
    """Clean crops of 32×32 pixels, whose green is constant."""
    crops = data.astronaut()[64:128, 176:240].reshape(2, 32, 2, 32, 3).transpose(0, 2, 4, 1, 3).reshape(4, 3, 32, 32)
    crops = crops.astype(np.float32)
    crops[:, 1] = 127.5
    change = abs(np.stack(list(map(denoise, crops))) - crops)
    return {"greatest change of green, in levels": change[:, 1].max(), "of red and blue": change[:, ::2].max()}


def jpeg(denoise: Denoise, quality: int = 15) -> Figures:
    clean = data.astronaut()[:256, 128:384]
    Image.fromarray(clean).save(file := io.BytesIO(), "JPEG", quality=quality)
    noisy = np.array(Image.open(file), np.float32)
    result = denoise(noisy.transpose(2, 0, 1)).transpose(1, 2, 0).clip(0, 255)
    return {"dB gained": _decibels(_rms(noisy - clean), _rms(result - clean))}


def _rms(x: np.ndarray) -> float:
    return float(np.sqrt(np.mean(x**2)))


def _decibels(before: float, after: float) -> float:
    return 20 * np.log10(before / after)
