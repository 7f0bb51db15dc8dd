"""Scoring a denoiser on one image."""

import time
from typing import NamedTuple

import numpy as np
from skimage.metrics import structural_similarity

from scripts.benchmark_denoising.methods import Method, channel_axis
from scripts.common.quality import BEST_PSNR, psnr


class Score(NamedTuple):
    psnr: float
    ssim: float  # with the Gaussian window of Wang et al.
    seconds: float


def add_noise(clean: np.ndarray, sigma: float, seed: int) -> np.ndarray:
    return (clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)).astype(np.float32)


def score(method: Method, clean: np.ndarray, noisy: np.ndarray, sigma: float) -> Score:
    start = time.perf_counter()
    result = method(noisy, sigma)
    seconds = time.perf_counter() - start
    result = result.clip(0, 1).astype(clean.dtype)
    options = {"gaussian_weights": True, "use_sample_covariance": False}
    ssim = structural_similarity(clean, result, data_range=1, channel_axis=channel_axis(clean), **options)
    return Score(psnr(result, clean, most=BEST_PSNR), ssim, seconds)
