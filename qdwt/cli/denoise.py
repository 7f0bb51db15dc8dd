"""`qdwt denoise`."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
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

# Takes a batch (B, C, H, W), sigma on its scale, and if the batch is a run of a stack, the planes to return.
_Denoise = Callable[[np.ndarray, float | None, range | None], np.ndarray]
_Clean = Callable[[list[Picture], range | None], list[Picture]]
_SIGMA_OF_WHITE = 255
_RUN = 4  # planes of a series that are cleaned at a time with their neighbours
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
    across_planes: bool = False,
) -> int:
    """Denoise all but the alpha of each image, or of each plane of a stack, and keep all else."""
    denoiser = cache(partial(_denoiser, method, weights, device, strength))
    if weights or device:
        denoiser()  # a wrong name is then one error, not one for each file

    def clean(pictures: list[Picture], kept: range | None) -> list[Picture]:
        return _clean(pictures, kept, denoiser(), sigma)

    def edit(planes: Iterator[Picture], series: Sequence[int]) -> Iterator[Picture]:
        results = _with_neighbours(planes, series, clean) if across_planes else _one_by_one(planes, clean)
        hidden = rank_and_count()[0] > 0 or None
        yield from tqdm(results, total=len(series), unit="plane", leave=False, disable=hidden, delay=1)

    def process(items: list[Any]) -> list[Any]:
        if isinstance(stack := items[0], Stack):
            return [replace(stack, edit=partial(edit, series=stack.series))]
        return clean(items, None)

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


def _one_by_one(planes: Iterator[Picture], clean: _Clean) -> Iterator[Picture]:
    """Denoise the planes of a stack, a few at a time."""
    for window in windows(planes, _load):
        for _, batch in itertools.groupby(window, _batch_key):
            yield from clean(list(batch), None)


def _with_neighbours(planes: Iterator[Picture], series: Sequence[int], clean: _Clean) -> Iterator[Picture]:
    """Likewise, each with the planes next to it in its series. A plane is held only until those have been cleaned."""
    from qdwt.denoising.neighbours import REACH

    unread = Counter(series)
    held: dict[int, list[Picture]] = defaultdict(list)  # the last of each series, of which the last few are waiting
    waiting: dict[int, list[int]] = defaultdict(list)  # their places in the file
    results: dict[int, Picture] = {}
    given = 0

    def clean_waiting(number: int, count: int) -> None:
        places, first = waiting[number], len(held[number]) - len(waiting[number])
        results.update(zip(places, clean(held[number], range(first, first + count)), strict=False))
        del places[:count], held[number][: max(first + count - REACH, 0) if places else None]

    for place, (plane, number) in enumerate(zip(planes, series, strict=False)):  # a format may take only the first
        held[number].append(plane)
        waiting[number].append(place)
        unread[number] -= 1
        if unread[number] == 0 or len(waiting[number]) == _RUN + REACH:
            clean_waiting(number, _RUN if unread[number] else len(waiting[number]))
        while given in results:
            yield results.pop(given)
            given += 1
    for number in [number for number, places in waiting.items() if places]:
        clean_waiting(number, len(waiting[number]))
    yield from (results[place] for place in sorted(results))


def _clean(pictures: list[Picture], kept: range | None, denoiser: _Denoise, sigma: float | None) -> list[Picture]:
    """Denoise pictures of one size and type: their colour together, and each other channel as a grey image.

    If they are a run of a stack, only those `kept` are returned.
    """
    level = sigma if sigma is None or pictures[0].in_own_units else sigma / _SIGMA_OF_WHITE

    def cleaned(group: list[Picture], samples: list[np.ndarray]) -> list[np.ndarray]:
        missing = [picture.missing for picture in group]
        values = denoiser(np.stack(list(map(to_values, samples, missing))), level, kept)
        first = kept.start if kept else 0
        return list(map(from_values, values, samples[first:], missing[first:]))

    def cleaned_others(group: list[Picture]) -> Sequence[np.ndarray | None]:
        others = [picture.other_channels for picture in group if picture.other_channels is not None]
        if not others:
            return [None] * len(kept or group)
        channels = zip(*(np.dsplit(samples, samples.shape[2]) for samples in others), strict=True)
        return list(map(np.dstack, zip(*(cleaned(group, list(channel)) for channel in channels), strict=True)))

    colours = cleaned(pictures, [picture.colour for picture in pictures])
    others = cleaned_others(pictures) if kept else [cleaned_others([picture])[0] for picture in pictures]
    return [
        replace(pictures[index], colour=colour, other_channels=other)
        for index, colour, other in zip(kept or range(len(pictures)), colours, others, strict=True)
    ]


def _batch_key(picture: Picture) -> Hashable:
    return picture.colour.shape, picture.colour.dtype


def _load(picture: Picture) -> int:
    """Its pixels, counting those of each other channel as an image of their own."""
    return picture.area + (0 if picture.other_channels is None else picture.other_channels.size)


def _denoiser(method: Any, weights: Path | None, device_name: str | None, strength: float) -> _Denoise:
    import torch

    from qdwt.cli.device import choose_device
    from qdwt.denoising.denoiser import Denoiser, denoise_planes

    device = choose_device(device_name)
    denoiser = Denoiser(method, weights=weights).to(device)

    @torch.inference_mode()
    def apply(batch: np.ndarray, sigma: float | None, kept: range | None) -> np.ndarray:
        x = torch.from_numpy(batch).to(device)
        if kept is None:
            result = denoiser(x, sigma, strength=strength).cpu().numpy()
        else:
            result, batch = denoise_planes(denoiser, x, sigma, strength, kept).cpu().numpy(), batch[kept]
        if (np.isfinite(batch) > np.isfinite(result)).any():
            raise ValueError("the result is not finite; if extreme values mark missing pixels, replace them with NaN")
        return result

    return apply
