"""One noise model for many files: estimating it, saving it, and matching its channels with a file's."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from qdwt.cli.denoise.planes import Findings, Grouping, Kind, Part, Plane
from qdwt.denoising import NoiseModel, estimate_noise
from qdwt.images import Picture, Stack, planes_of, to_values

_MOST_IMAGES = 16
_CHECKED_SIDE = 1024


class _Image(NamedTuple):
    """All channels (C, H, W) at one place in a file, in its own units."""

    path: Path
    values: np.ndarray
    units: str | None
    is_colour: bool

    def describe(self) -> str:
        count = len(self.values)
        return f"{self.path} has {count} channel{'s' * (count > 1)} of {self.units or 'floats'}"


def estimate(
    paths: Sequence[Path], read: Callable[[Path], Picture | Stack], grouping: Grouping, separate_channels: bool | None
) -> NoiseModel:
    """The model of some images that are spread evenly over the files and their planes."""
    paths = [paths[index] for index in _spread(len(paths), _MOST_IMAGES)]
    images = (image for path in paths for image in _images(path, read, grouping, _MOST_IMAGES // len(paths)))
    if (first := next(images, None)) is None:
        raise ValueError("no input could be read to estimate its noise; run without --save-noise to see why")

    def alike() -> Iterator[np.ndarray]:
        for image in itertools.chain([first], images):
            if (len(image.values), image.units) != (len(first.values), first.units):
                raise ValueError(f"one noise model cannot fit all inputs: {first.describe()}, and {image.describe()}")
            yield image.values

    is_open = first.is_colour or len(first.values) != 3
    return estimate_noise(alike(), separate_channels=separate_channels if is_open else True, units=first.units)


def save(noise: NoiseModel, path: Path, *, overwrite: bool) -> None:
    """A run that resumes finds its own model there. Any other is kept."""
    if path.exists() and not overwrite:
        with TemporaryDirectory() as folder:
            noise.save(new := Path(folder, "noise.json"))
            if new.read_bytes() != path.read_bytes():
                raise ValueError(f"{path} exists with other contents; --noise applies it, and --overwrite replaces it")
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    noise.save(path)


def model_of(noise: NoiseModel, plane: Plane, part: Part) -> NoiseModel:
    """That of the part's channels."""
    if noise.channels not in (None, plane.channels):
        mosaic = " (a raw Bayer frame has 4; see --bayer)" * (4 in (noise.channels, plane.channels))
        count = f"{noise.channels} channel{'s' * (noise.channels != 1)}"
        raise ValueError(f"the noise model is for {count}, and this file has {plane.channels}{mosaic}")
    if noise.channels == 3 and noise.separate_channels is False and part.kind is not Kind.COLOUR:
        raise ValueError("the noise model is for RGB colour, and this file has three grey channels")
    return noise if noise.channels in (None, part.samples.shape[2]) else noise.of_channels(part.channels)


def check_fit(noise: NoiseModel, plane: Plane, part: Part) -> None:
    """Raise ValueError if the model was made for other channels or units. A channel is checked once in a file."""
    if part.channels.start not in plane.findings.checked:
        middle = tuple(slice(max(n - _CHECKED_SIDE, 0) // 2, (n + _CHECKED_SIDE) // 2) for n in part.samples.shape[:2])
        model_of(noise, plane, part).check(_own_values(plane, part.samples[middle]), plane.units)
        plane.findings.checked.add(part.channels.start)


def _images(path: Path, read: Callable[[Path], Picture | Stack], grouping: Grouping, most: int) -> Iterator[_Image]:
    with suppress(ValueError, OSError):  # the run that follows reports the file
        for planes in _places(read(path), grouping, most):
            if values := [_own_values(plane, part.samples) for plane in planes for part in plane.parts]:
                yield _Image(path, np.concatenate(values), planes[0].units, planes[0].picture.channels == 3)


def _places(source: Picture | Stack, grouping: Grouping, most: int) -> Iterator[list[Plane]]:
    """For some places in a stack, the plane of each channel."""
    if isinstance(source, Picture):
        yield [grouping.of_picture(source)]
        return
    depth = max(source.channels) + 1
    wanted, counts = set(_spread(len(source) // depth, most)), [0] * depth
    found: dict[int, list[Plane]] = defaultdict(list)
    for plane, channel in zip(grouping.of_stack(source, planes_of(source), Findings()), source.channels, strict=True):
        place = counts[channel]
        counts[channel] += 1
        if place in wanted:
            found[place].append(plane)
            if len(found[place]) == depth:
                yield found.pop(place)


def _own_values(plane: Plane, samples: np.ndarray) -> np.ndarray:
    values = to_values(samples, plane.picture.missing)
    return values if plane.picture.in_own_units else np.rint(values * plane.white)


def _spread(count: int, most: int) -> list[int]:
    """The middles of at most `most` equal shares of a range.

    >>> _spread(100, 2), _spread(3, 16)
    ([25, 75], [0, 1, 2])
    """
    taken = min(count, most)
    return [(2 * index + 1) * count // (2 * taken) for index in range(taken)]
