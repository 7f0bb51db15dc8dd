"""Finding the header and data units (HDUs) of a file that hold its science images."""

import gzip
import importlib
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path
from types import ModuleType
from typing import Any

from qdwt.images import limits
from qdwt.images.fits.scaling import Scaling
from qdwt.images.optional import lacking
from qdwt.images.stack import Axes

FORMAT = "FITS"
GZIP = b"\x1f\x8b"
_BLOCK = 2880  # headers and data are padded to a multiple of it
_LAST_BLOCK = re.compile(rb"(.{80})*?END {5}", re.DOTALL)
_SCIENCE = "SCI"
_AUXILIARY = re.compile(r"DQ|ERR|MASK|BPM|FLAG|QUAL|UNCERT|SIGMA|I?VAR|WEIGHT|WHT")  # how such names start
_AXIS_LETTERS = {"STOKES": "C", "RGB": "C", "COMPLEX": "C", "TIME": "T", "UTC": "T"}  # by CTYPEn
_MOST_NAMED = 8


@dataclass(frozen=True, kw_only=True)
class Unit:
    """An HDU that holds an image or a cube.

    Attributes:
        index: Its number in the file.
        start, data_start, end: Where its header, its data and the next HDU begin.
        axes: Those along which its planes lie.
        size: The height and width of a plane.
        tiling: The name of its tile compression, if it has one.
        is_mosaic: Whether it is a colour camera's raw frame.
    """

    index: int
    name: str
    start: int
    data_start: int
    end: int
    axes: Axes
    size: tuple[int, int]
    scaling: Scaling
    tiling: str | None
    is_mosaic: bool

    @property
    def planes(self) -> int:
        return math.prod(length for _, length in self.axes)


@dataclass(frozen=True)
class Inventory:
    """The science images of a file, and the names of its other images."""

    science: list[Unit]
    others: list[str]


def astropy_fits() -> ModuleType:
    try:
        return importlib.import_module("astropy.io.fits")
    except ImportError:
        raise lacking("astropy", 'FITS (the extra "fits")') from None


@contextmanager
def opened(path: Path) -> Iterator[BufferedIOBase]:
    """The bytes of a file, unpacked if it has been through gzip."""
    with path.open("rb") as file:
        yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(GZIP) else file


def survey(path: Path, max_pixels: int) -> Inventory:
    """Read every header and no pixel, so that a file over a limit is refused before any work is done."""
    with opened(path) as file:
        images = list(_images(file))
    if not images:
        raise ValueError("it holds no image of two or more dimensions")
    science = _science(images)
    limits.check_planes(sum(unit.planes for unit in science))
    for unit in science:  # astropy compresses a whole cube at once
        limits.check_size(unit.size[0] * (unit.planes if unit.tiling else 1), unit.size[1], max_pixels)
    chosen = {unit.index for unit in science}
    others = dict.fromkeys(unit.name or f"HDU {unit.index}" for unit in images if unit.index not in chosen)
    return Inventory(science, list(others)[:_MOST_NAMED])


def _headers(file: BufferedIOBase) -> Iterator[tuple[Any, int, int, int]]:
    """Each header, and where it, its data and the next begin. astropy's own walk trusts any size that is claimed."""
    if file.read(6) != b"SIMPLE":
        raise ValueError("gzip has packed something else in it; unpack it first")
    start = file.seek(0)
    while (block := file.read(_BLOCK)).startswith(b"XTENSION" if start else b"SIMPLE"):
        text = bytearray(block)
        while not _LAST_BLOCK.match(block):
            limits.check_metadata(len(text))
            if not (block := file.read(_BLOCK)):
                raise ValueError("it is truncated in a header")
            text += block
        header, data_start = astropy_fits().Header.fromstring(text.decode("latin-1")), start + len(text)
        end = data_start + -(-_data_bytes(header) // _BLOCK) * _BLOCK
        yield header, start, data_start, end
        start = file.seek(end)


def _data_bytes(header: Any) -> int:
    lengths = _lengths(header)
    if header.get("GROUPS") is True:  # random groups, whose first length is 0
        del lengths[0]
    samples = math.prod(lengths) if lengths else 0
    if not _is_table(header):
        return abs(header["BITPIX"]) // 8 * samples
    return abs(header["BITPIX"]) // 8 * _count(header, "GCOUNT") * (_count(header, "PCOUNT") + samples)


def _is_table(header: Any) -> bool:
    return header.get("XTENSION", "IMAGE") != "IMAGE" or header.get("GROUPS") is True


def _lengths(header: Any, prefix: str = "") -> list[int]:
    return [_count(header, f"{prefix}NAXIS{axis + 1}") for axis in range(_count(header, f"{prefix}NAXIS"))]


def _count(header: Any, keyword: str) -> int:
    if type(value := header.get(keyword)) is not int or value < 0:
        raise ValueError(f"a header is damaged: its {keyword} is {'missing' if value is None else repr(value)}")
    return value


def _images(file: BufferedIOBase) -> Iterator[Unit]:
    for index, (header, start, data_start, end) in enumerate(_headers(file)):
        limits.check_planes(index)
        prefix = "Z" if header.get("ZIMAGE") is True else ""  # a table of compressed tiles
        lengths = _lengths(header, prefix)
        if (_is_table(header) and not prefix) or len(lengths) < 2 or 0 in lengths:
            continue
        width, height, *further = lengths
        yield Unit(
            index=index,
            name=str(header.get("EXTNAME", "")).strip().upper(),
            start=start,
            data_start=data_start,
            end=end,
            axes=[(_letter(header, axis, length), length) for axis, length in enumerate(further, 3)][::-1],
            size=(height, width),
            scaling=Scaling.from_header(header, header[f"{prefix}BITPIX"]),
            tiling=header["ZCMPTYPE"] if prefix else None,
            is_mosaic=math.prod(further) == 1 and bool(re.fullmatch("[RGB]{4}", str(header.get("BAYERPAT")))),
        )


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
    return [unit for unit in images if unit is first or unit.index == 0 or (unit.name and _family(unit) == family)]


def _family(unit: Unit) -> str:
    return re.sub(r"\d+", "", unit.name)
