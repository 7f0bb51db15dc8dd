"""What the prior is compared with, beyond what sigpy and deepinv ship."""

import contextlib
import itertools
from collections.abc import Callable
from types import ModuleType

import numpy as np
import scipy.fft
import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt._extras import require
from qdwt.priors.base import Prior

#: An image and a threshold give the shrunk image.
Step = Callable[[np.ndarray, float], np.ndarray]


def import_deepinv() -> ModuleType:
    """deepinv imports torchvision, whose PyPI build fails beside a CPU build of torch unless two operators exist."""
    try:
        return require("deepinv", "benchmarks")
    except RuntimeError:
        for name in ("nms", "qnms"):
            with contextlib.suppress(RuntimeError):
                torch.library.define(f"torchvision::{name}", "(Tensor dets, Tensor scores, float threshold) -> Tensor")
        return require("deepinv", "benchmarks")


class TotalVariation:
    """Isotropic total variation as a prior for deepinv, whose own takes hundreds of iterations for each step.

    The step is Beck and Teboulle's fast gradient projection on the dual, which starts from the last step's solution.
    """

    def __init__(self, iterations: int = 20) -> None:
        self.iterations, self.dual = iterations, torch.zeros(())

    def prox(self, x: Tensor, g_param: None = None, *, gamma: float) -> Tensor:
        dual = ahead = self.dual.expand(2, *x.shape)
        for k in range(self.iterations):
            smooth, moved = x + _divergence(ahead), ahead.clone()
            moved[0, ..., :-1, :].add_(smooth.diff(dim=-2), alpha=1 / 8)
            moved[1, ..., :-1].add_(smooth.diff(dim=-1), alpha=1 / 8)
            moved *= (moved[0] ** 2).addcmul_(moved[1], moved[1]).clamp_min_(gamma**2).rsqrt_().mul_(gamma)
            dual, ahead = moved, dual.lerp(moved, 1 + k / (k + 3))
        self.dual = dual
        return x + _divergence(dual)


def _divergence(field: Tensor) -> Tensor:
    """Of differences down and across, which are zero in the last row and the last column."""
    total = field[0] + field[1]
    total[..., 1:, :] -= field[0, ..., :-1, :]
    total[..., 1:] -= field[1, ..., :-1]
    return total


def total_variation() -> Step:
    """Of the real and the imaginary part of a complex image."""
    prior = TotalVariation()

    def step(x: np.ndarray, threshold: float) -> np.ndarray:
        real, imaginary = prior.prox(torch.tensor(np.stack([x.real, x.imag])), gamma=float(threshold)).numpy()
        return real + 1j * imaginary

    return step


def ridge_step(x: Tensor) -> Callable[[], Tensor]:
    """The work of one gradient of WCRR on images (B, 1, H, W), with random weights: a peer for time alone."""
    kernels = [0.1 * torch.randn(outputs, inputs, 5, 5) for inputs, outputs in itertools.pairwise((1, 4, 8, 60))]

    def step() -> Tensor:
        maps = x
        for kernel in kernels:
            maps = F.conv2d(maps.contiguous(memory_format=torch.channels_last), kernel, padding=2)
        maps = 9 * maps.clamp(-0.01, 0.01) - maps.clamp(-0.1, 0.1)
        for kernel in reversed(kernels):
            maps = F.conv_transpose2d(maps, kernel, padding=2)
        return maps

    return step


def undecimated(shape: tuple[int, int], name: str, sharpness: float = 1, levels: int = 4) -> Step:
    """A periodic stationary wavelet transform of complex images, with thresholds in proportion to each band's noise."""
    taps = np.array(require("pywt", "benchmarks").Wavelet(name).filter_bank[:2]) / np.sqrt(2)
    low, bands = np.ones(shape), []
    for level in range(levels):
        delays = 2**level * np.arange(taps.shape[1])
        rows, columns = (taps @ np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(n))) for n in shape)
        low, *details = (low * np.outer(a, b) for a in rows for b in columns)
        bands += details
    filters = np.array(bands, np.complex64)
    gains, low_power = np.sqrt(np.mean(abs(filters) ** 2, (1, 2), keepdims=True)), abs(low) ** 2

    def step(x: np.ndarray, threshold: float) -> np.ndarray:
        spectrum = scipy.fft.fft2(x)
        coeffs, limit = scipy.fft.ifft2(filters * spectrum), float(threshold) * gains
        coeffs *= 1 - (limit / np.maximum(abs(coeffs), limit)) ** sharpness
        return scipy.fft.ifft2(low_power * spectrum + (filters.conj() * scipy.fft.fft2(coeffs)).sum(0)).astype(x.dtype)

    return step


def curvelets(shape: tuple[int, ...], scales: int) -> Step:
    """Hard thresholding of a 2-D or 3-D uniform discrete curvelet transform, in proportion to each wedge's noise."""
    udct = require("curvelets.numpy", "benchmarks").UDCT(shape, num_scales=scales)

    def wedges(coeffs: list) -> list[np.ndarray]:
        return [wedge for scale in coeffs[1:] for direction in scale for wedge in direction]

    noise = np.random.default_rng(1).standard_normal(shape, np.float32)
    gains = [wedge.std() for wedge in wedges(udct.forward(noise))]

    def step(x: np.ndarray, threshold: float) -> np.ndarray:
        coeffs = udct.forward(x)
        for wedge, gain in zip(wedges(coeffs), gains, strict=True):
            wedge *= abs(wedge) > threshold * gain
        return udct.backward(coeffs)

    return step


def ours(prior: Prior) -> Step:
    return lambda x, threshold: prior.prox(x, gamma=threshold)
