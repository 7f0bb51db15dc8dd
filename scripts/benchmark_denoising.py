"""PSNR, SSIM and time of qdwt's denoisers beside their peers, on a folder of clean images with Gaussian noise added.

    python -m scripts.benchmark_denoising SET12 --grey --sigma 15 25 50

The noise is seeded and not clipped, every method is told sigma, and results are clipped to [0, 1] before scoring.
"""

import argparse
import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
import torch
from skimage import restoration
from skimage.metrics import peak_signal_noise_ratio, structural_similarity
from torch import Tensor

import qdwt
from datasets.folders import load_folder
from qdwt._extras import require
from qdwt.denoising.shrinkage import WINDOWS, Shrinkage
from qdwt.denoising.tiles import remove_noise

Method = Callable[[np.ndarray, float], np.ndarray]  # (H, W) or (H, W, 3), and sigma


def on_arrays(denoise: Callable[[Tensor, float], Tensor]) -> Method:
    def method(noisy: np.ndarray, sigma: float) -> np.ndarray:
        x = torch.from_numpy(np.atleast_3d(noisy)).permute(2, 0, 1)[None]
        return denoise(x, sigma)[0].permute(1, 2, 0).numpy().reshape(noisy.shape)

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

    def gains(self, size: Sequence[int]) -> Tensor:
        return separable_filters(size, self.wavelet).abs().square().mean((-2, -1)).sqrt()


def separable_shrinkage(x: Tensor, sigma: float, wavelet: str = "db2") -> Tensor:
    return remove_noise(SeparableShrinkage(wavelet), x, torch.full((len(x),), sigma))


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
    "shrinkage": on_arrays(partial(qdwt.denoise, method="shrinkage")),
    "separable": on_arrays(separable_shrinkage),
    "skimage-wavelet": skimage_wavelet,
    "skimage-nl-means": skimage_nl_means,
    "bm3d": bm3d,
}


def add_noise(clean: np.ndarray, sigma: float, seed: int) -> np.ndarray:
    return (clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)).astype(np.float32)


def score(method: Method, clean: np.ndarray, noisy: np.ndarray, sigma: float) -> tuple[float, float, float]:
    """PSNR, SSIM (with the Gaussian window of Wang et al.) and seconds."""
    start = time.perf_counter()
    result = method(noisy, sigma)
    seconds = time.perf_counter() - start
    result = result.clip(0, 1).astype(clean.dtype)
    ssim = structural_similarity(
        clean,
        result,
        data_range=1,
        channel_axis=channel_axis(clean),
        gaussian_weights=True,
        use_sample_covariance=False,
    )
    return peak_signal_noise_ratio(clean, result, data_range=1), ssim, seconds


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("images", type=Path, help="a folder of clean images")
    parser.add_argument("--grey", action="store_true")
    parser.add_argument("--sigma", type=float, nargs="+", default=[25], help="on the 0..255 scale")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    args = parser.parse_args(argv)
    try:
        images = [image / 255 for image in load_folder(args.images, grey=args.grey).values()]
    except ValueError as error:
        parser.error(str(error))

    print("| σ | method | mean PSNR, dB | mean SSIM | median time, s |\n|---|---|---|---|---|")
    for level in args.sigma:
        sigma = level / 255
        noisy = [add_noise(image, sigma, seed) for seed, image in enumerate(images)]
        for name in args.methods:
            if name != "bm3d":  # which has nothing to load or plan
                METHODS[name](noisy[0], sigma)
            psnr, ssim, seconds = np.transpose(
                [score(METHODS[name], *pair, sigma) for pair in zip(images, noisy, strict=True)]
            )
            print(
                f"| {level:g} | {name} | {psnr.mean():.2f} | {ssim.mean():.4f} | {np.median(seconds):.3f} |", flush=True
            )
        estimates = [qdwt.estimate_sigma(torch.from_numpy(np.atleast_3d(x)).permute(2, 0, 1)) for x in noisy]
        print(f"| {level:g} | estimate_sigma is off by {np.mean(abs(np.array(estimates) / sigma - 1)):.1%} | | | |")


if __name__ == "__main__":
    main()
