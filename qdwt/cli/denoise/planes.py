"""How the channels of a picture are grouped for the denoiser, and what the user is told about that."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from qdwt.images import Picture, Stack, mosaic

Result = Callable[[], Picture]  # waits for the device, in any thread
_LEAST_BITS = 8


class Kind(Enum):
    COLOUR = auto()  # three channels, which may be a photograph's
    SEPARATE = auto()  # each channel alone
    BANDS = auto()  # each with the help of those next to it


class Part(NamedTuple):
    """Samples (H, W, C) that are denoised in one call, and which of the file's channels they are."""

    samples: np.ndarray
    kind: Kind
    channels: slice


@dataclass
class Findings:
    """What is known about a file. A choice is made on the first plane of a series, and holds for the others."""

    depth: int = 1  # the length of its axis of channels
    mosaics: dict[int, tuple[int, int] | None] = field(default_factory=dict)
    separate: dict[int, bool] = field(default_factory=dict)
    checked: set[int] = field(default_factory=set)  # the channels that the noise model has been found to fit
    has_neighbours: bool = False
    notes: dict[str, None] = field(default_factory=dict)  # an ordered set


@dataclass(eq=False)
class Plane:
    """A picture on its way to the denoiser. `staged` has the parts that are ready for the device, by number."""

    picture: Picture
    parts: list[Part]
    findings: Findings
    series: int
    period: tuple[int, int] | None = None
    staged: dict[int, Any] = field(default_factory=dict)

    @property
    def pixels(self) -> int:
        """Those of each band count as an image of their own."""
        others = self.picture.other_channels
        return self.picture.area + (0 if others is None else others.size)

    @property
    def batch_key(self) -> Hashable:
        shapes = tuple((part.samples.shape, part.kind, part.channels.start) for part in self.parts)
        return shapes, self.picture.colour.dtype, self.picture.bits, self.picture.missing is None, self.channels

    @property
    def channels(self) -> int:
        """Those of its whole file, as a noise model counts them."""
        return self.findings.depth * sum(part.samples.shape[2] for part in self.parts)

    @property
    def white(self) -> int:
        """The file's own sample for the value 1."""
        return 1 if self.picture.in_own_units else 2**self.picture.bits - 1

    @property
    def units(self) -> str | None:
        """The type of its samples. That of floats says nothing about their units."""
        kind = {"u": "uint", "i": "int"}.get(self.picture.colour.dtype.kind)
        return kind and f"{kind}{self.picture.bits}"

    def joined(self, samples: list[np.ndarray]) -> Picture:
        """The picture with new samples for each part."""
        picture = self.picture
        if not samples:
            return picture
        bands = samples[0] if len(samples) == 1 else np.dstack(samples)
        if self.period:
            return replace(picture, colour=mosaic.from_planes(bands, self.period, picture.colour.shape))
        colour, others = np.dsplit(bands, [picture.channels])
        return replace(picture, colour=colour, other_channels=others if others.size else None)


@dataclass(frozen=True)
class Grouping:
    """The flags that decide on the parts. `bayer` is None to decide from each file."""

    bayer: bool | None
    across: bool

    def of_picture(self, picture: Picture) -> Plane:
        return self._plane(picture, Findings(), series=0, channel=0, is_alone=True)

    def of_stack(self, stack: Stack, pictures: Iterator[Picture], findings: Findings) -> Iterator[Plane]:
        findings.depth, lengths = max(stack.channels) + 1, np.bincount(stack.series)
        for picture, series, channel in zip(pictures, stack.series, stack.channels, strict=False):
            yield self._plane(picture, findings, series, channel, is_alone=lengths[series] == 1)

    def _plane(self, picture: Picture, findings: Findings, series: int, channel: int, *, is_alone: bool) -> Plane:
        if (bits := picture.palette.bits if picture.palette else picture.bits) < _LEAST_BITS:
            depth, remedy = f"{bits} bit{'s' * (bits > 1)}", "save it with 8 bits to denoise it all the same"
            findings.notes[f"copied unchanged: with samples of {depth}, grain is halftone and not noise; {remedy}"] = (
                None
            )
            return Plane(picture, [], findings, series)
        if series not in findings.mosaics:
            findings.mosaics[series] = self._period(picture, findings)
        if period := findings.mosaics[series]:
            groups = [(mosaic.to_planes(picture.colour, period), Kind.SEPARATE)]
        elif picture.other_channels is not None and self.across and is_alone:
            groups = [(picture.bands(), Kind.BANDS)]
        else:
            others = picture.other_channels
            groups = [(picture.colour, Kind.COLOUR if picture.channels == 3 else Kind.SEPARATE)]
            groups += [] if others is None else [(band, Kind.SEPARATE) for band in np.dsplit(others, others.shape[2])]
        findings.has_neighbours |= not is_alone or groups[0][1] is Kind.BANDS
        counts = [samples.shape[2] for samples, _ in groups]
        starts = (channel * sum(counts) + np.cumsum([0, *counts])).tolist()
        parts = [Part(*group, slice(*starts[index : index + 2])) for index, group in enumerate(groups)]
        return Plane(picture, parts, findings, series, period)

    def _period(self, picture: Picture, findings: Findings) -> tuple[int, int] | None:
        if self.bayer is False or picture.channels > 1 or picture.other_channels is not None:
            return None
        if picture.mosaic or self.bayer:
            rows, columns = period = picture.mosaic or mosaic.BAYER
            name = "Bayer " * (period == mosaic.BAYER)
            findings.notes[f"it is a raw {name}mosaic, so its {rows * columns} colour planes were denoised apart"] = (
                None
            )
            return period
        if not mosaic.looks_like_bayer(picture.colour[..., 0]):
            return None
        note = (
            "it looks like a raw Bayer mosaic, so its 4 colour planes were denoised apart (--no-bayer overrides that)"
        )
        findings.notes[note] = None
        return mosaic.BAYER
