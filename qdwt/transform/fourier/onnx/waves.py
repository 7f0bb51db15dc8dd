"""Filtering with real matrix products and nothing else, for ONNX.

ONNX has no complex type, and ONNX Runtime's DFT is slow and inexact unless a length is a power of two. So the Fourier
transforms here are products with matrices of cosines and sines, which grow with the square of a side.

A *plane* is every few rows and columns of an image. The spectra of P planes of h × w samples are laid out
(h/2 + 1, w/2 + 1, 2, 2, P, B): a real and an imaginary part for each of the two axes, and the batch last. Each step is
then one large product, and every transposition moves whole batches.

A spectrum holds means over the samples, not sums. So it is no larger than the image, and fits half precision.
"""

import numpy as np
import torch
from torch import Tensor

from qdwt._torch.cache import cached
from qdwt._torch.private import constant, fixed, static
from qdwt.transform.fourier.plain.spectra import multiplicity

Steps = tuple[int, int]  # how far apart the rows and the columns of a plane are


def to_spectra(images: Tensor, steps: Steps) -> Tensor:
    """The spectra of the planes of images (B, K, H, W)."""
    batch, (count, height, width) = images.shape[0], fixed(images.shape[1:])
    rows, columns = height // steps[0] // 2 + 1, width // steps[1] // 2 + 1
    x = images.transpose(0, 1) if count > 1 else images  # ONNX Runtime would copy a single channel too
    x = _waves(width, steps[1], True, x.dtype, x.device) @ x.reshape(-1, width).T
    x = _waves(height, steps[0], True, x.dtype, x.device) @ x.reshape(-1, height).T
    x = x.reshape(rows, 2, steps[0], columns, 2, steps[1], -1).permute(0, 3, 1, 4, 2, 5, 6)
    return x.reshape(rows, columns, 2, 2, steps[0] * steps[1] * count, batch)


def to_images(spectra: Tensor, steps: Steps, height: int, width: int) -> Tensor:
    """The inverse of `to_spectra`, but for the weights that `to_responses` supplies."""
    (rows, columns, _, _, planes), batch = fixed(spectra.shape[:5]), spectra.shape[5]
    count = planes // (steps[0] * steps[1])
    x = spectra.reshape(rows, columns, 2, 2, *steps, -1).permute(0, 2, 4, 1, 3, 5, 6)
    x = x.reshape(rows * 2 * steps[0], -1).T @ _waves(height, steps[0], False, x.dtype, x.device)
    x = x.reshape(columns * 2 * steps[1], -1).T @ _waves(width, steps[1], False, x.dtype, x.device)
    return x.reshape(count, batch, height, width).transpose(0, 1) if count > 1 else x.reshape(batch, 1, height, width)


def to_responses(images: Tensor, steps: Steps) -> Tensor:
    """What `convolve` takes, from a batch with the response to an impulse in each input plane."""
    height, width = images.shape[2] // steps[0], images.shape[3] // steps[1]
    weights = multiplicity(height, images)[:, None] * multiplicity(width, images) * (height * width)
    return to_spectra(images, steps) * weights[:, :, None, None, None, None]


def convolve(responses: Tensor, spectra: Tensor) -> Tensor:
    """Filter planes into other planes."""
    return _apply(_matrices(responses), spectra)


def correlate(responses: Tensor, spectra: Tensor) -> Tensor:
    """The adjoint of `convolve`."""
    return _apply(_matrices(responses).transpose(1, 2), spectra)


def _apply(matrices: Tensor, spectra: Tensor) -> Tensor:
    (frequencies, outputs, inputs), batch = fixed(matrices.shape), spectra.shape[5]
    product = matrices @ spectra.reshape(frequencies, inputs, batch)
    return product.reshape(*fixed(spectra.shape[:4]), outputs // 4, batch)


def _matrices(responses: Tensor) -> Tensor:
    """The real matrix at each frequency. An imaginary part of the input brings out the response times i."""
    by_columns = torch.cat([responses, _times_i(responses, 3)], 5)
    by_both = torch.cat([by_columns, _times_i(by_columns, 2)], 5)
    outputs, inputs = fixed(responses.shape[4:])
    return by_both.reshape(-1, 4 * outputs, 4 * inputs)


def _times_i(spectra: Tensor, dim: int) -> Tensor:
    real, imaginary = spectra.chunk(2, dim)
    return torch.cat([-imaginary, real], dim)


@constant
def _waves(length: int, step: int, averages: bool, dtype: torch.dtype, device: torch.device) -> Tensor:
    """The Fourier transform of every `step`-th sample: a row for each frequency, part and first sample."""

    def build() -> Tensor:
        count, sample = length // step, np.arange(length)
        angle = 2 * np.pi / count * (np.arange(count // 2 + 1)[:, None] * (sample // step) % count)
        belongs = sample % step == np.arange(step)[:, None]
        waves = np.stack([np.cos(angle), -np.sin(angle)], 1)[:, :, None] * belongs / (count if averages else 1)
        return static(torch.from_numpy(waves.reshape(-1, length)).to(dtype).to(device))

    return cached(("waves", length, step, averages, dtype), device, build)
