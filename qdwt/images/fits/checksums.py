"""The keywords DATASUM and CHECKSUM (FITS standard 4.0, appendix J), for data that is never in memory as a whole."""

import re
from collections.abc import Iterable

import numpy as np

from qdwt.images.fits.cards import CARD, split

_ALL_ONES = 2**32 - 1
_PUNCTUATION = b":;<=>?@[\\]^_`"  # which an encoded checksum avoids
_ZEROS = "0" * 16


def cards_of(header: bytes) -> list[bytes]:
    return [card for card in split(header) if card.startswith((b"CHECKSUM=", b"DATASUM ="))]


def hold(header: bytes, data: Iterable[bytes]) -> bool:
    """Whether the sums that a header states are right. If it states none, the data is not read."""
    values = {card[:8]: card[9:].partition(b"/")[0].strip(b" '") for card in cards_of(header)}
    stated = {keyword: value for keyword, value in values.items() if value}  # a blank one means unknown
    if not stated:
        return True
    datasum = _sum(piece + bytes(-len(piece) % 4) for piece in data)
    if b"DATASUM " in stated and not (stated[b"DATASUM "].isdigit() and int(stated[b"DATASUM "]) == datasum):
        return False
    return b"CHECKSUM" not in stated or _sum([header, datasum.to_bytes(4)]) == _ALL_ONES


def renewed(header: bytes, data: Iterable[bytes]) -> bytes:
    """The header with those of the two keywords that it has renewed. `data` comes in whole 32-bit words."""
    datasum = _sum(data)
    header = _with_value(_with_value(header, "DATASUM", str(datasum)), "CHECKSUM", _ZEROS)
    return _with_value(header, "CHECKSUM", _encoded(_ALL_ONES - _sum([header, datasum.to_bytes(4)])))


def _sum(blocks: Iterable[bytes]) -> int:
    """In ones' complement: what overflows is added at the bottom."""
    total = sum(int(np.frombuffer(block, ">u4").sum(dtype=np.uint64)) for block in blocks)
    return total and (total - 1) % _ALL_ONES + 1


def _encoded(number: int) -> str:
    """Letters and digits that add `number` to the sum when they replace 16 zeros in column 12 of a card."""
    text = bytearray(16)
    for place, byte in enumerate(number.to_bytes(4)):
        parts = [ord("0") + byte // 4] * 4
        parts[0] += byte % 4
        for first in (0, 2):
            while parts[first] in _PUNCTUATION or parts[first + 1] in _PUNCTUATION:
                parts[first], parts[first + 1] = parts[first] + 1, parts[first + 1] - 1
        text[place::4] = parts
    return (text[-1:] + text[:-1]).decode()


def _with_value(header: bytes, keyword: str, value: str) -> bytes:
    start = f"{keyword:8}=".encode()

    def with_value(card: bytes) -> bytes:
        comment = re.search(rb" /.*", card)
        return (start + f" '{value}'".encode().ljust(21) + (comment[0] if comment else b"")).ljust(CARD)[:CARD]

    text = b"".join(with_value(card) if card.startswith(start) else card for card in split(header))
    return text + header[len(text) :]
