"""A small convolutional network that estimates, from a decoded picture, what quantisation took from it."""

import itertools
from collections.abc import Mapping
from functools import cache

import numpy as np
import torch
from safetensors.numpy import load_file
from torch.nn import functional as F

from qdwt.codec import native
from qdwt.codec.model import WEIGHTS

_FILE = WEIGHTS / "cleanup-1.safetensors"
_FULL_STRENGTH = 128
_WINDOW, _HALO = 768, 32  # an output depends on inputs up to 30 pixels away


def detail(colours: torch.Tensor) -> torch.Tensor:
    """The network's input: (B, 3, H, W) in steps, less the mean of the 9×9 samples around each."""
    sums = F.pad(colours, (4, 4, 4, 4), "replicate")
    for axis, gap in itertools.product((2, 3), (1, 3)):  # nine samples are three threes
        first, second, third = (sums.narrow(axis, i * gap, sums.shape[axis] - 2 * gap) for i in range(3))
        sums = (first + second).add_(third)
    return colours.sub(sums, alpha=1 / 81).clamp_(-16, 16)


def network(x: torch.Tensor, weights: Mapping[str, torch.Tensor]) -> torch.Tensor:
    """Detail (B, 3, 4 h, 4 w) -> the estimated error, in steps."""

    def conv(name: str, x: torch.Tensor, stride: int = 1) -> torch.Tensor:
        weight = weights[f"{name}.weight"]
        return F.conv2d(x, weight, weights[f"{name}.bias"], stride, (weight.shape[-1] - 1) // 2)

    fine = conv("head", F.pixel_unshuffle(x, 2).contiguous(memory_format=torch.channels_last)).relu_()
    coarse = conv("down", fine, 2)
    for block in range(2):
        coarse = conv(f"block{block}.1", conv(f"block{block}.0", coarse).relu_()).add_(coarse)
    fine = F.pixel_shuffle(conv("up", coarse), 2).add_(fine).relu_()
    return F.pixel_shuffle(conv("tail", conv("merge", fine).relu_()).contiguous(), 2).clamp_(-1, 1)


def estimate_error(colours: np.ndarray) -> np.ndarray:
    """float32 (colours, H, W) in steps -> what to add to it."""
    if native.instruction_set:
        return native.estimate_error(colours, packed_weights(native.instruction_set))
    n, height, width = colours.shape
    error = np.empty_like(colours)
    dtype = _exact_dtype()
    for top, left in itertools.product(range(0, height, _WINDOW), range(0, width, _WINDOW)):
        y, x = max(top - _HALO, 0), max(left - _HALO, 0)
        window = colours[:, y : top + _WINDOW + _HALO, x : left + _WINDOW + _HALO]
        window = np.pad(window, [(0, 0), (0, -window.shape[1] % 4), (0, -window.shape[2] % 4)], "edge")
        inputs = F.pad(detail(torch.from_numpy(window)[None]), (0, 0, 0, 0, 0, 3 - n))
        with torch.autocast("cpu", enabled=False):
            outputs = network(inputs.to(dtype), _weights(dtype))[0].numpy()
        target = error[:, top : top + _WINDOW, left : left + _WINDOW]
        target[:] = outputs[:n, top - y :, left - x :][:, : target.shape[1], : target.shape[2]]
    return error


def best_strengths(error: np.ndarray, truth: np.ndarray, where: np.ndarray | None, share: float) -> tuple[int, ...]:
    """A `share` of the least-squares weight of each colour's estimated error, as three bytes. They do no harm."""
    strengths = [0, 0, 0]
    for colour, plane in enumerate(error):
        counted = plane if where is None else plane * where
        cross, power = (np.einsum("yx,yx->y", counted, other).sum(dtype=float) for other in (truth[colour], plane))
        strengths[colour] = round(min(max(share * _FULL_STRENGTH * cross / power, 0), 255)) if power else 0
    return tuple(strengths)


def corrected(colours: np.ndarray, error: np.ndarray, strengths: tuple[int, ...]) -> np.ndarray:
    """Overwrites `error`."""
    error *= np.array(strengths[: len(error)], np.float32)[:, None, None] / _FULL_STRENGTH
    error += colours
    return error


def _exact_dtype() -> torch.dtype:
    """If the user has let float32 products round to fewer bits, the pixels must not follow."""
    if hasattr(torch.backends.mkldnn, "conv"):  # torch 2.9 and later
        precisions = {getattr(torch.backends.mkldnn, operation).fp32_precision for operation in ("conv", "matmul")}
        reduced = bool(precisions & {"bf16", "tf32"})
    else:
        reduced = torch.get_float32_matmul_precision() != "highest"
    return torch.float64 if reduced else torch.float32


@cache
def _weights(dtype: torch.dtype) -> dict[str, torch.Tensor]:
    return {name: torch.from_numpy(array).to(dtype) for name, array in load_file(_FILE).items()}


@cache
def packed_weights(variant: str) -> list[np.ndarray]:
    return native.packed_cleanup(load_file(_FILE), variant)
