"""qdwt's denoisers and their peers, as functions of arrays."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
import torch
from skimage import restoration
from torch import Tensor

import qdwt
from qdwt._extras import require
from qdwt.denoising import estimate_noise
from qdwt.denoising.removal import remove_noise
from qdwt.denoising.shrinkage import WINDOWS, Shrinkage

Method = Callable[[np.ndarray, float], np.ndarray]  # (H, W) or (H, W, 3), and sigma


def as_planes(image: np.ndarray) -> Tensor:
    return torch.from_numpy(np.atleast_3d(image)).permute(2, 0, 1)


def on_arrays(denoise: Callable[[Tensor, float], Tensor]) -> Method:
    def method(noisy: np.ndarray, sigma: float) -> np.ndarray:
        return denoise(as_planes(noisy)[None], sigma)[0].permute(1, 2, 0).numpy().reshape(noisy.shape)

    return method


@cache
def separable_filters(size: tuple[int, int], name: str) -> Tensor:
    """The undecimated tight frame of an orthogonal wavelet: (levels, 3, H, W) on the fft2 grid, without the lowpass.

    Each filter is centred, as the frame's are, so that a coefficient lies on top of its parent.
    """
    taps = np.array(require("pywt", "benchmarks").Wavelet(name).filter_bank[:2]) / np.sqrt(2)
    positions = np.arange(taps.shape[1]) - (taps**2 @ np.arange(taps.shape[1]))[:, None]

    def responses(side: int, level: int) -> np.ndarray:
        frequencies = 2**level * 2 * np.pi * np.fft.fftfreq(side)
        return (taps[..., None] * np.exp(-1j * positions.round()[..., None] * frequencies)).sum(1)

    low, levels = np.ones(size), []
    for level in range(len(WINDOWS)):
        low, *bands = [low * np.outer(a, b) for a in responses(size[0], level) for b in responses(size[1], level)]
        levels.append(bands)
    return torch.from_numpy(np.array(levels)).to(torch.complex64)


class SeparableShrinkage(Shrinkage):
    """qdwt's shrinkage with three separable bands a level in place of six directional ones."""

    def __init__(self, wavelet: str) -> None:
        super().__init__()
        self.wavelet = wavelet

    def analyse(self, x: Tensor) -> Sequence[Tensor]:
        spectrum = torch.fft.rfft2(x)[:, None]
        filters = separable_filters(x.shape[-2:], self.wavelet)[..., : spectrum.shape[-1]]
        return [torch.fft.irfft2(spectrum * level.conj()) for level in filters]

    def synthesise(self, bands: Sequence[Tensor]) -> Tensor:
        spectra = torch.fft.rfft2(torch.stack(list(bands), dim=1))
        filters = separable_filters(bands[0].shape[-2:], self.wavelet)[..., : spectra.shape[-1]]
        return torch.fft.irfft2((spectra * filters).sum((1, 2)))

    def gains(self, x: Tensor) -> Tensor:
        return separable_filters(x.shape[-2:], self.wavelet).abs().square().mean((-2, -1)).sqrt().to(x)


def separable_shrinkage(x: Tensor, sigma: float, wavelet: str = "db2") -> Tensor:
    return remove_noise(SeparableShrinkage(wavelet), x, torch.full((len(x), 1, 1, 1), sigma))


def channel_axis(image: np.ndarray) -> int | None:
    return -1 if image.ndim == 3 else None


def skimage_wavelet(noisy: np.ndarray, sigma: float) -> np.ndarray:
    require("pywt", "benchmarks")
    return restoration.denoise_wavelet(noisy, sigma, channel_axis=channel_axis(noisy), convert2ycbcr=noisy.ndim == 3)


def skimage_nl_means(noisy: np.ndarray, sigma: float) -> np.ndarray:
    strength = 0.6 if noisy.ndim == 2 else 0.5
    return restoration.denoise_nl_means(noisy, 5, 6, strength * sigma, sigma=sigma, channel_axis=channel_axis(noisy))


def bm3d(noisy: np.ndarray, sigma: float) -> np.ndarray:
    package = require("bm3d", "benchmarks")
    return (package.bm3d_rgb if noisy.ndim == 3 else package.bm3d)(noisy, sigma)


METHODS: dict[str, Method] = {
    "learned": on_arrays(qdwt.denoise),
    "blind": on_arrays(lambda x, _: qdwt.denoise(x)),
    "noise-model": on_arrays(lambda x, _: qdwt.denoise(x, noise=estimate_noise(x))),
    "shrinkage": on_arrays(partial(qdwt.denoise, method="shrinkage")),
    "separable": on_arrays(separable_shrinkage),
    "skimage-wavelet": skimage_wavelet,
    "skimage-nl-means": skimage_nl_means,
    "bm3d": bm3d,
}


def method_name(flag: str) -> str:
    """The key in `METHODS` for a value of `--methods`, which may be an earlier name."""
    return "blind" if flag == "learned-untold" else flag
