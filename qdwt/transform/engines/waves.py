"""Filtering with real matrix products and nothing else, for ONNX.

ONNX has no complex type, and ONNX Runtime's DFT is slow and inexact unless a length is a power of two. So the Fourier
transforms here are products with matrices of cosines and sines, which grow with the square of a side.

A *plane* is every few rows and columns of an image. The spectra of P planes of h × w samples are laid out
(h/2 + 1, w/2 + 1, 2, 2, P, B): a real and an imaginary part for each of the two axes, and the batch last. Each step is
then one large product, and every transposition moves whole batches.
"""

import cmath
import math

import torch
from torch import Tensor

from qdwt.transform.engines.spectra import multiplicity

Steps = tuple[int, int]  # how far apart the rows and the columns of a plane are


def to_spectra(images: Tensor, steps: Steps) -> Tensor:
    """The spectra of the planes of images (B, K, H, W)."""
    batch, count, height, width = images.shape
    down, across = _waves(height, steps[0], images), _waves(width, steps[1], images)
    x = images.transpose(0, 1) if count > 1 else images  # ONNX Runtime would copy a single channel too
    x = across.reshape(-1, width) @ x.reshape(-1, width).T
    x = down.reshape(-1, height) @ x.reshape(-1, height).T
    x = x.reshape(*down.shape[:3], *across.shape[:3], count * batch).permute(0, 3, 1, 4, 2, 5, 6)
    return x.reshape(len(down), len(across), 2, 2, steps[0] * steps[1] * count, batch)


def to_images(spectra: Tensor, steps: Steps, height: int, width: int) -> Tensor:
    """The inverse of `to_spectra`."""
    rows, columns, _, _, planes, batch = spectra.shape
    count = planes // (steps[0] * steps[1])
    down, across = _inverse_waves(height, steps[0], spectra), _inverse_waves(width, steps[1], spectra)
    x = spectra.reshape(rows, columns, 2, 2, *steps, count * batch).permute(0, 2, 4, 1, 3, 5, 6)
    x = x.reshape(len(down), -1).T @ down
    x = x.reshape(len(across), -1).T @ across
    return x.reshape(count, batch, height, width).transpose(0, 1) if count > 1 else x.reshape(batch, 1, height, width)


def convolve(responses: Tensor, spectra: Tensor) -> Tensor:
    """Filter planes, given the spectra of the response to an impulse in each of them, as a batch."""
    return _apply(_matrices(responses), spectra)


def correlate(responses: Tensor, spectra: Tensor) -> Tensor:
    """The adjoint of `convolve`."""
    return _apply(_matrices(responses).transpose(1, 2), spectra)


def _apply(matrices: Tensor, spectra: Tensor) -> Tensor:
    (frequencies, outputs, inputs), batch = matrices.shape, spectra.shape[5]
    return (matrices @ spectra.reshape(frequencies, inputs, batch)).reshape(*spectra.shape[:4], outputs // 4, batch)


def _matrices(responses: Tensor) -> Tensor:
    """The real matrix at each frequency. An imaginary part of the input brings out the response times i."""
    by_columns = torch.cat([responses, _times_i(responses, 3)], 5)
    by_both = torch.cat([by_columns, _times_i(by_columns, 2)], 5)
    return by_both.reshape(-1, 4 * responses.shape[4], 4 * responses.shape[5])


def _times_i(spectra: Tensor, dim: int) -> Tensor:
    real, imaginary = spectra.chunk(2, dim)
    return torch.cat([-imaginary, real], dim)


def _waves(length: int, step: int, like: Tensor) -> Tensor:
    """The Fourier transform of every `step`-th sample, as (frequency, real or imaginary, first sample, sample)."""
    count, sample = length // step, torch.arange(length, device=like.device)
    circle = [cmath.exp(-2j * math.pi * turn / count) for turn in range(count)]  # exact, unlike a runtime's own cosine
    parts = torch.tensor([[z.real for z in circle], [z.imag for z in circle]], dtype=like.dtype, device=like.device)
    turns = sample[: count // 2 + 1, None] * (sample // step) % count
    belongs = (sample % step == sample[:step, None]).to(like.dtype)
    return parts.index_select(1, turns.flatten()).reshape(2, -1, 1, length).transpose(0, 1) * belongs


def _inverse_waves(length: int, step: int, like: Tensor) -> Tensor:
    count, waves = length // step, _waves(length, step, like)
    weights = multiplicity(count, like) / count
    return (waves * weights[:, None, None, None]).reshape(-1, length)
