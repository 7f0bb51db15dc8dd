"""Estimating a noise model from images."""

from collections.abc import Iterable, Iterator
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from qdwt._torch.arrays import from_array
from qdwt._torch.precision import full_precision
from qdwt.denoising import lazy
from qdwt.denoising.estimate.channels import decide, evidence
from qdwt.denoising.estimate.fitting import Samples, fit_channel, fit_colours
from qdwt.denoising.estimate.noise_model import NoiseModel
from qdwt.denoising.estimate.outliers import find_outliers
from qdwt.denoising.estimate.survey import is_varied, survey
from qdwt.denoising.inputs import as_batch, as_stacks, check_choice
from qdwt.denoising.learned import LearnedModel
from qdwt.denoising.tensors import has_values, with_range
from qdwt.denoising.weights import shipped_network


def estimate_noise(
    x: Tensor | np.ndarray | Iterable[Tensor | np.ndarray],
    *,
    separate_channels: bool | None = None,
    across: int | None = None,
    units: str | None = None,
) -> NoiseModel:
    """One model of the noise in all these images, to read, to save, or to give to `denoise` as `noise`.

    Args:
        x: images as `denoise` takes them, or any iterable of such, which is read one at a time. They may differ in
            size, but not in channels or units. Of a dask array, a sample is read. The parts of a complex image count
            as two images. Flat images do not count, and a channel that is flat in all of them gets no noise.
        separate_channels: whether three channels are unrelated, or RGB. None decides from the images.
        across: the dimension of time or depth, whose planes then count as images and not as channels.
        units: a name for the units of x, such as `"uint16"`, which is stored with the model.

    >>> light = torch.linspace(10, 400, 128).expand(128, 128)
    >>> noise = estimate_noise(torch.poisson(light, torch.Generator().manual_seed(0)))
    >>> 9 < noise.sigma(100.0) < 11
    True
    """
    check_choice(separate_channels)
    channels: list[list[Samples]] = []
    colours, votes = [], torch.zeros(2, 3, dtype=torch.float64, device="cpu")
    for first, count, image in _images(x, across):
        channels = channels or [[] for _ in range(count)]
        if count != len(channels):
            raise ValueError(f"the images must all have {len(channels)} channels, as the first has, not {count}")
        for found, plane in zip(channels[first:], image.split(1, dim=1), strict=False):
            found += _measure(plane)
        if count == 3:
            colours += _measure(image)
            votes += evidence(image)[0].cpu()
    if not channels:
        raise ValueError("the noise cannot be estimated, since there is no image")

    if not colours:
        return NoiseModel(tuple(map(fit_channel, channels)), len(channels) != 3 or bool(separate_channels), units=units)
    if not (is_separate := bool(decide(votes) if separate_channels is None else separate_channels)):
        channels = [[found.of_channel(index) for found in colours] for index in range(3)]
    curves = tuple(map(fit_channel, channels))
    return NoiseModel(curves, is_separate, fit_colours(colours, curves), units)


def _images(x: Any, across: int | None) -> Iterator[tuple[int, int, Tensor]]:
    """Real images (1, C, H, W), or some channels of one, each after its first channel and the number of all."""
    is_one = isinstance(x, Tensor | np.ndarray | str | bytes) or lazy.is_lazy(x) or not isinstance(x, Iterable)
    for item in [x] if is_one else x:
        if lazy.is_lazy(item):
            pieces: Iterable[tuple[int, int, Tensor]] = lazy.sample(item, across)
        else:
            batch = as_batch(from_array(item)) if across is None else as_stacks(from_array(item), across).flatten(0, 1)
            pieces = ((0, batch.shape[1], image[None]) for image in batch.detach())
        for first, count, image in pieces:
            if not has_values(image):
                raise ValueError("estimate_noise needs the images' values: call it outside any trace, and not on meta")
            yield from ((first, count, part) for part in ([image.real, image.imag] if image.is_complex() else [image]))


@torch.no_grad()
def _measure(x: Tensor) -> list[Samples]:
    """Of one grey or RGB image, unless it is flat or missing altogether."""
    if not is_varied(x):
        return []
    with full_precision(x := with_range(x)):
        summary = survey(x, None, find_outliers(x))
        return [Samples.of(x, summary, cast(LearnedModel, shipped_network(x.device)).estimate(summary))]
