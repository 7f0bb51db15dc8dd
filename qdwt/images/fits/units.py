"""Choosing the images of a file that are its science."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from qdwt.images import limits
from qdwt.images.fits.headers import HDU, TYPES, blaming_header, is_table, lengths_of, walk
from qdwt.images.packing import opened
from qdwt.images.scaling import Scaling
from qdwt.images.stack import Axes

FORMAT = "FITS"
_SCIENCE = "SCI"
_AUXILIARY = re.compile(r"DQ|ERR|MASK|BPM|FLAG|QUAL|UNCERT|SIGMA|I?VAR|WEIGHT|WHT")  # how such names start
_UNNAMED = "COMPRESSED_IMAGE"  # what fpack calls every image that had no name
_AXIS_LETTERS = {"STOKES": "C", "RGB": "C", "COMPLEX": "C", "TIME": "T", "UTC": "T"}  # by CTYPEn
_MOSAICS = {4: (2, 2), 36: (6, 6)}  # by the length of BAYERPAT: Bayer's pattern, and X-Trans
_MOST_NAMED = 8


@dataclass(frozen=True, kw_only=True)
class Unit:
    """An HDU that holds an image or a cube.

    Attributes:
        index: Its number in the file.
        is_primary: Whether it is the primary image, or was until fpack moved it into an extension.
        start, data_start, end: Where its header, its data and the next HDU begin.
        axes: Those along which its planes lie.
        size: The height and width of a plane.
        tiling: The name of its tile compression, if it has one.
        mosaic: As `Picture` has it.
    """

    index: int
    name: str
    is_primary: bool
    start: int
    data_start: int
    end: int
    fails_checksum: bool
    axes: Axes
    size: tuple[int, int]
    scaling: Scaling
    tiling: str | None
    mosaic: tuple[int, int] | None

    @property
    def planes(self) -> int:
        return math.prod(length for _, length in self.axes)

    @property
    def label(self) -> str:
        return self.name or ("PRIMARY" if self.is_primary else f"HDU {self.index}")


@dataclass(frozen=True)
class Inventory:
    """The science images of a file, its other images, and notes on signs of damage."""

    science: list[Unit]
    others: list[Unit]
    notes: tuple[str, ...]


def survey(path: Path, max_pixels: int, extensions: Sequence[str]) -> Inventory:
    """Check the whole file, and decode no pixel. `extensions` are names, patterns, numbers or ranges of numbers."""
    images: list[Unit] = []
    failing = []
    with opened(path) as file:
        for hdu in walk(file):
            with blaming_header(hdu.number):
                if hdu.number == 0:
                    primary, announced = hdu.header, hdu.header.get("NEXTEND")
                if image := _image(hdu, primary, is_first=not images):
                    images.append(image)
            failing += [str(hdu.number)] * hdu.fails_checksum
    if not images:
        raise ValueError("it holds no image of two or more dimensions")
    science = _named(images, extensions) if extensions else _science(images)
    limits.check_planes(sum(unit.planes for unit in science))
    for unit in science:  # astropy compresses a whole cube at once
        limits.check_size(unit.size[0] * (unit.planes if unit.tiling else 1), unit.size[1], max_pixels)

    notes = []
    if failing:
        notes.append(
            f"it fails its checksum in HDU {listed(failing)}, so it was edited or damaged; that sum is not renewed"
        )
    if isinstance(announced, int) and announced > hdu.number:
        notes.append(f"its NEXTEND announces {announced} extensions, but it holds {hdu.number}, so it may be truncated")
    chosen = {unit.index for unit in science}
    return Inventory(science, [unit for unit in images if unit.index not in chosen], tuple(notes))


def listed(names: Sequence[str]) -> str:
    """The first few of the different names.

    >>> listed("abcdefghijj")
    'a, b, c, d, e, f, g, h and 3 more'
    """
    first = list(dict.fromkeys(names))[:_MOST_NAMED]
    more = sum(name not in first for name in names)
    return ", ".join(first) + f" and {more} more" * bool(more)


def _image(hdu: HDU, primary: Any, *, is_first: bool) -> Unit | None:
    header = hdu.header
    prefix = "Z" if header.get("ZIMAGE") is True else ""  # a table of compressed tiles
    lengths = lengths_of(header, prefix)
    if (is_table(header) and not prefix) or len(lengths) < 2 or 0 in lengths:
        return None
    width, height, *further = lengths
    names = (str(card.value).strip().upper() for card in header.cards if card.keyword == "EXTNAME")
    pattern = str(header.get("BAYERPAT", primary.get("BAYERPAT"))).strip().upper()
    axes = [(_letter(header, axis, length), length) for axis, length in enumerate(further, 3)][::-1]
    is_raw = re.fullmatch("[RGBCMY]+", pattern) and ("C", 3) not in axes  # demosaicing often leaves the card behind
    return Unit(
        index=hdu.number,
        name=next((name for name in names if name != _UNNAMED), ""),
        is_primary=hdu.number == 0 or (is_first and hdu.number == 1 and "ZSIMPLE" in header),
        start=hdu.start,
        data_start=hdu.data_start,
        end=hdu.end,
        fails_checksum=hdu.fails_checksum,
        axes=axes,
        size=(height, width),
        scaling=_scaling(header, header.get(f"{prefix}BITPIX")),
        tiling=header["ZCMPTYPE"] if prefix else None,
        mosaic=_MOSAICS.get(len(pattern)) if is_raw else None,
    )


def _scaling(header: Any, bitpix: int) -> Scaling:
    scale, zero, blank = header.get("BSCALE", 1), header.get("BZERO", 0), header.get("BLANK")
    if bitpix not in TYPES:
        raise ValueError(f"its ZBITPIX is {bitpix!r}")
    if not (all(isinstance(number, int | float) and math.isfinite(number) for number in (scale, zero)) and scale):
        raise ValueError(f"BSCALE = {scale!r} and BZERO = {zero!r} are no scaling")
    return Scaling(np.dtype(TYPES[bitpix]), scale, zero, blank if bitpix > 0 and isinstance(blank, int) else None)


def _letter(header: Any, axis: int, length: int) -> str:
    """Three planes of no stated kind are red, green and blue, as in amateurs' colour images."""
    kind = str(header.get(f"CTYPE{axis}", "")).strip().upper()
    return "C" if (axis, length, kind) == (3, 3, "") else _AXIS_LETTERS.get(kind, "")


def _science(images: list[Unit]) -> list[Unit]:
    """The images named SCI, or else the first, with those that are named like it but for a number (CCD1, CCD2).

    A primary image always counts, and a mask or an error map only if the file has nothing else.
    """
    first = next((unit for unit in images if not _AUXILIARY.match(unit.name)), images[0])
    first = next((unit for unit in images if _family(unit) == _SCIENCE), first)
    family = _family(first) if first.name else None
    return [unit for unit in images if unit is first or unit.is_primary or (unit.name and _family(unit) == family)]


def _family(unit: Unit) -> str:
    return re.sub(r"\d+", "", unit.name)


def _named(images: list[Unit], extensions: Sequence[str]) -> list[Unit]:
    for choice in extensions:
        if not any(_matches(unit, choice) for unit in images):
            held = listed([f"{unit.index} ({unit.label})" for unit in images])
            raise ValueError(f"--extensions {choice} matches none of its images, which are {held}")
    return [unit for unit in images if any(_matches(unit, choice) for choice in extensions)]


def _matches(unit: Unit, choice: str) -> bool:
    if numbers := re.fullmatch(r"(\d+)(?:-(\d+))?", choice):
        return int(numbers[1]) <= unit.index <= int(numbers[2] or numbers[1])
    names = [unit.name] + ["PRIMARY"] * unit.is_primary
    return any(fnmatchcase(name, choice.upper()) for name in names)
