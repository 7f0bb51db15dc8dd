"""Estimating the noise level."""

import math

import numpy as np
import torch
from scipy.fft import dct
from torch import Tensor

from qdwt.denoising.inputs import as_batch, working_dtype

_SIDE = 8
_BLOCKS = 20_000  # in a channel; larger images are sampled more thinly


def estimate_sigma(x: Tensor) -> Tensor:
    """The standard deviation of the white noise in each image, on the scale of `x`.

    It is measured in the highest third of the frequencies of 8×8 blocks. The blocks are the quarter with the least
    detail at the other frequencies, where the noise is independent, so that choosing them does not bias the result.

    Args:
        x: a float tensor (H, W), (C, H, W) or (B, C, H, W). An image's channels share one level.

    Returns:
        A scalar tensor, or (B,) for a batch: float64 if `x` is, otherwise float32.

    >>> x = 0.1 * torch.randn(256, 256, generator=torch.Generator().manual_seed(0))
    >>> round(estimate_sigma(x).item(), 2)
    0.1
    """
    batch = as_batch(x)
    if len(batch) == 0 or batch.shape[-2:] == (1, 1):
        sigma = batch.new_zeros(len(batch), dtype=working_dtype(x))
    else:
        with torch.autocast(x.device.type, enabled=False):
            sigma = torch.stack([_estimate(image) for image in batch])
    return sigma if x.ndim == 4 else sigma[0]


def _estimate(image: Tensor) -> Tensor:
    height, width = (min(side, _SIDE) for side in image.shape[1:])
    step = max(_SIDE // 2, math.isqrt(image[0].numel() // _BLOCKS))
    blocks = image.unfold(1, height, step).unfold(2, width, step).reshape(-1, height * width).to(working_dtype(image))
    spectra = (blocks - blocks[:, :1]) @ blocks.new_tensor(_cosines(height, width).T)  # exactly 0 where it is flat
    count = math.ceil(spectra.shape[1] / 3)

    # Clipped areas and black bars look calm because they have lost their noise, so they come last.
    clipped = ((blocks == blocks.min()) | (blocks == blocks.max())).sum(1) > _SIDE
    order = spectra[:, 2:-count].square().sum(1).argsort(stable=True)  # the first two hold the block's slope
    calm = order[clipped[order].argsort(stable=True)][: math.ceil(len(order) / 4)]
    median_of_chi = math.sqrt(count * (1 - 2 / (9 * count)) ** 3)  # the Wilson-Hilferty approximation
    return torch.linalg.vector_norm(spectra[calm, -count:], dim=1).median() / median_of_chi


def _cosines(height: int, width: int) -> np.ndarray:
    """The rows of the orthonormal 2-D DCT by rising frequency, without the constant one."""
    rows, columns = (dct(np.eye(side), axis=0, norm="ortho") for side in (height, width))
    frequency = np.add.outer(np.arange(height) / height, np.arange(width) / width)
    return np.kron(rows, columns)[frequency.argsort(axis=None, kind="stable")[1:]]
