"""Walking through the header and data units (HDUs) of a file. astropy's own walk passes over damage with a warning."""

import itertools
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from typing import Any, BinaryIO, NamedTuple

from qdwt.images import limits
from qdwt.images.fits import checksums
from qdwt.images.fits.cards import BLOCK, CARD, padded_size, split
from qdwt.images.optional import needed
from qdwt.images.packing import advance, pieces

TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}  # by BITPIX
_FIRST, _NEXT = b"SIMPLE  =", b"XTENSION"
_STRUCTURAL = re.compile(rb"XTENSION=|(SIMPLE|BITPIX|NAXIS|NAXIS1) +=")
_KEYWORD = re.compile(rb"[\t\n\r -~]{8}")
_KINDS = "IMAGE", "TABLE", "BINTABLE", "IUEIMAGE", "A3DTABLE", "FOREIGN", "DUMP"  # the registered ones


class HDU(NamedTuple):
    """Its number, astropy's header, where it, its data and the next begin, and whether it fails its own checksum."""

    number: int
    header: Any
    start: int
    data_start: int
    end: int
    fails_checksum: bool


def astropy_fits() -> Any:
    return needed("astropy.io.fits", 'FITS (the extra "fits")')


def walk(file: BufferedIOBase) -> Iterator[HDU]:
    """Each HDU. Raises ValueError if one is cut off or damaged, since those after it would be lost in silence."""
    start = 0
    for number in itertools.count():
        limits.check_planes(number)
        block = file.read(BLOCK)
        if number and not block.startswith(_NEXT):
            _check_trailer(block, file, number)
            return
        text = read_header(block, file, number)
        with blaming_header(number):
            header = astropy_fits().Header.fromstring(b"".join(split(text)).decode("latin-1"))
            size = _data_bytes(header)
        data_start = start + len(text)
        end = data_start + padded_size(size)
        fails = not checksums.hold(text, pieces(file, end - data_start))
        if (held := advance(file, end) - data_start) < size:  # some programs leave out the last padding
            raise ValueError(f"it is truncated in HDU {number}, which has {held:,} of its {size:,} bytes")
        yield HDU(number, header, start, data_start, end, fails)
        start = end


def read_header(block: bytes, file: BinaryIO | BufferedIOBase, number: int) -> bytes:
    """The header that starts with this block, and goes on in the file."""
    text = bytearray()
    while len(block) == BLOCK:
        cards = split(block)
        if not all(map(_KEYWORD.match, cards)) or any(card.startswith((_FIRST, _NEXT)) for card in cards[not text :]):
            raise ValueError(f"the header of HDU {number} is damaged: it has no END card, or bytes that are no text")
        text += block
        if len(cards) < BLOCK // CARD:
            return bytes(text)
        limits.check_metadata(len(text))
        block = file.read(BLOCK)
    raise ValueError(f"it is truncated in a header, that of HDU {number}")


def is_table(header: Any) -> bool:
    return header.get("XTENSION", "IMAGE") != "IMAGE" or header.get("GROUPS") is True


def lengths_of(header: Any, prefix: str = "") -> list[int]:
    return [_count(header, f"{prefix}NAXIS{axis + 1}") for axis in range(_count(header, f"{prefix}NAXIS"))]


@contextmanager
def blaming_header(number: int) -> Iterator[None]:
    """Name the HDU in an error. astropy parses a card only when it is asked for."""
    try:
        yield
    except (ValueError, KeyError, astropy_fits().VerifyError) as error:
        raise ValueError(f"the header of HDU {number} is damaged: {str(error).partition(', fix it')[0]}") from error


def _data_bytes(header: Any) -> int:
    if (kind := header.get("XTENSION", "IMAGE")) not in _KINDS:
        raise ValueError(f"its XTENSION is {kind!r}")
    if (bitpix := header.get("BITPIX")) not in TYPES:
        raise ValueError(f"its BITPIX is {bitpix!r}, and not one of {', '.join(map(str, TYPES))}")
    lengths = lengths_of(header)
    if header.get("GROUPS") is True:  # random groups, whose first length is 0
        del lengths[:1]
    samples = math.prod(lengths) if lengths else 0
    if not is_table(header):
        return abs(bitpix) // 8 * samples
    return abs(bitpix) // 8 * _count(header, "GCOUNT") * (_count(header, "PCOUNT") + samples)


def _count(header: Any, keyword: str) -> int:
    if type(value := header.get(keyword)) is not int or value < 0:
        raise ValueError(f"its {keyword} is {'missing' if value is None else repr(value)}")
    return value


def _check_trailer(block: bytes, file: BufferedIOBase, number: int) -> None:
    """Padding or a few bytes may follow the last HDU, but nothing that may have been one."""
    if block and _NEXT.startswith(block):
        raise ValueError(f"it is truncated in a header, that of HDU {number}")
    later = (piece.strip(b"\0 \r\n") for piece in iter(lambda: file.read(BLOCK), b""))
    if _STRUCTURAL.search(block) or any(later):
        raise ValueError(f"the header of HDU {number} is damaged: it does not start with XTENSION where the last ends")
