"""The levels that are counted here, and timed by `scripts.check_gpu`."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import torch

from qdwt.transform.compact.geometry import Edges
from qdwt.transform.compact.gpu import trial
from qdwt.transform.compact.gpu.level import Level

#: The shape of each wavelet's taps, which is all that a kernel is compiled for.
WAVELETS = {
    "compact": (7, 8, 8),
    "compact-complex": (13, 14, 14),
    "haar": (2, 2),
    "db2": (2, 4),
    "db4": (2, 8),
    "bior4.4": (2, 10),
    "db8": (2, 16),
}
IMAGES = ((32, 96, 56, 56), "contiguous"), ((32, 96, 56, 56), "channels_last"), ((1, 1, 2048, 2048), "contiguous")
VOLUMES = (((2, 3, 32, 128, 128), "contiguous"),)  # for Haar

#: The kernel of each step, and whether it adds mirrored samples. A step's gradient has the other kernel.
STEPS = {"split": ("split", True), "merge": ("merge", False)}
GRADIENTS = {"split's gradient": ("merge", True), "merge's gradient": ("split", False)}


def level_of(wavelet: str, dtype: str, mode: str, shape: tuple[int, ...], layout: str, adds_mirrored: bool) -> Level:
    """The finest level of a layer."""
    paired = wavelet == "compact-complex"
    edges: Edges = "wrap" if mode == "periodic" else "mirror" if paired else "open"
    level = trial.sample_level(shape, torch.empty(WAVELETS[wavelet]), edges, adds_mirrored)
    return level._replace(dtype=getattr(torch, dtype), paired=paired, channels_last=layout == "channels_last")


def cases(
    wavelets: Iterable[str], steps: dict[str, tuple[str, bool]], images: tuple = IMAGES, volumes: tuple = VOLUMES
) -> Iterator[tuple[dict[str, Any], str, Level]]:
    """What names each case, its kernel and its level."""
    for wavelet, dtype, step, mode in itertools.product(
        wavelets, ("bfloat16", "float32"), steps, ("periodic", "symmetric")
    ):
        if (wavelet, dtype) != ("compact-complex", "bfloat16"):  # torch has no such complex type
            kernel, adds_mirrored = steps[step]
            for shape, layout in images + volumes * (wavelet == "haar"):
                case = {
                    "wavelet": wavelet,
                    "dtype": dtype,
                    "step": step,
                    "mode": mode,
                    "shape": shape,
                    "layout": layout,
                }
                yield case, kernel, level_of(wavelet, dtype, mode, shape, layout, adds_mirrored)
