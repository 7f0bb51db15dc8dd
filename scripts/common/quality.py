"""How close a result is to the clean image."""

import math
from typing import TypeVar

import numpy as np
import torch

Array = TypeVar("Array", np.ndarray, torch.Tensor)

BEST_PSNR = 50.0  # a ceiling for denoisers, since an untouched clean image would score infinity


def psnr(result: Array, clean: Array, *, batched: bool = False, most: float = math.inf) -> float:
    """In dB, for floating-point images whose peak is 1.

    With `batched`, the first axis counts images, and the result is the mean of their PSNRs. None scores over `most`.
    """
    error = torch.as_tensor(result - clean)
    errors = error.square().reshape(len(error) if batched else 1, -1).mean(1)
    return float((-10 * errors.log10()).clamp_max(most).mean())
