"""`qdwt denoise`."""

import itertools
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from qdwt.cli.jobs import Naming
from qdwt.cli.runner import Task, run, windows
from qdwt.cli.sidecars import Carry
from qdwt.cli.torchrun import rank_and_count
from qdwt.images import READ_SUFFIXES, SUFFIXES, Picture, Stack, from_values, read_planes, to_values, write_planes

_Denoise = Callable[[np.ndarray, float | None], np.ndarray]  # a batch (B, C, H, W), and sigma on its scale
_SIGMA_OF_WHITE = 255
# A result fits no palette and there is no encoder for HEIC. Under any other name may be a stack, which needs TIFF.
_FALLBACKS = {"": ".tif", **{suffix: ".png" for suffix in READ_SUFFIXES if suffix not in SUFFIXES}}


def denoise(
    *,
    inputs: list[Path],
    output: str,
    overwrite: bool,
    max_pixels: int,
    sigma: float | None,
    strength: float,
    method: str,
    weights: Path | None,
    device: str | None,
    keep_dates: bool = False,
) -> int:
    """Denoise all but the alpha of each image, or of each plane of a stack, and keep all else."""
    denoiser = cache(partial(_denoiser, method, weights, device, strength))
    if weights or device:
        denoiser()  # a wrong name is then one error, not one for each file

    def process(items: list[Any]) -> list[Any]:
        if isinstance(stack := items[0], Stack):
            return [replace(stack, edit=partial(_clean_planes, clean=process, count=len(stack)))]
        return _clean(items, denoiser(), sigma)

    task = Task(
        naming=Naming(reads=READ_SUFFIXES, writes=SUFFIXES, keeps_format=True, fallbacks=_FALLBACKS),
        read=partial(read_planes, max_pixels=max_pixels),
        pixels=lambda item: 0 if isinstance(item, Stack) else _load(item),
        batch_key=lambda item: id(item) if isinstance(item, Stack) else _batch_key(item),
        process=process,
        write=write_planes,
        is_lazy=lambda item: isinstance(item, Stack),
        sidecars=Carry.WITHOUT_OVERVIEWS,
    )
    return run(task, inputs, output, overwrite=overwrite, keep_dates=keep_dates)


def _clean_planes(
    planes: Iterator[Picture], clean: Callable[[list[Picture]], list[Picture]], count: int
) -> Iterator[Picture]:
    """Denoise the planes of a stack, a few at a time."""
    hidden = rank_and_count()[0] > 0 or None
    with tqdm(total=count, unit="plane", leave=False, disable=hidden, delay=1) as bar:
        for window in windows(planes, _load):
            for _, batch in itertools.groupby(window, _batch_key):
                results = clean(list(batch))
                bar.update(len(results))
                yield from results


def _clean(pictures: list[Picture], denoiser: _Denoise, sigma: float | None) -> list[Picture]:
    """Denoise pictures of one size and type: their colour together, and each other channel as a grey image."""
    level = sigma if sigma is None or pictures[0].in_own_units else sigma / _SIGMA_OF_WHITE

    def cleaned(samples: list[np.ndarray], missing: list[float | None]) -> list[np.ndarray]:
        values = denoiser(np.stack(list(map(to_values, samples, missing))), level)
        return list(map(from_values, values, samples, missing))

    def cleaned_others(picture: Picture) -> np.ndarray | None:
        if (others := picture.other_channels) is None:
            return None
        return np.dstack([cleaned([channel], [picture.missing])[0] for channel in np.dsplit(others, others.shape[2])])

    colours = cleaned([picture.colour for picture in pictures], [picture.missing for picture in pictures])
    return [
        replace(picture, colour=colour, other_channels=cleaned_others(picture))
        for picture, colour in zip(pictures, colours, strict=True)
    ]


def _batch_key(picture: Picture) -> Hashable:
    return picture.colour.shape, picture.colour.dtype


def _load(picture: Picture) -> int:
    """Its pixels, counting those of each other channel as an image of their own."""
    return picture.area + (0 if picture.other_channels is None else picture.other_channels.size)


def _denoiser(method: Any, weights: Path | None, device_name: str | None, strength: float) -> _Denoise:
    import torch

    from qdwt.cli.device import choose_device
    from qdwt.denoising import Denoiser

    device = choose_device(device_name)
    denoiser = Denoiser(method, weights=weights).to(device)

    @torch.inference_mode()
    def apply(batch: np.ndarray, sigma: float | None) -> np.ndarray:
        result = denoiser(torch.from_numpy(batch).to(device), sigma, strength=strength).cpu().numpy()
        if (np.isfinite(batch) > np.isfinite(result)).any():
            raise ValueError("the result is not finite; if extreme values mark missing pixels, replace them with NaN")
        return result

    return apply
