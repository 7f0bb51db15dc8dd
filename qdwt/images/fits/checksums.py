"""The keywords DATASUM and CHECKSUM (FITS standard 4.0, appendix J), for data that is never in memory as a whole."""

import re
from collections.abc import Iterable

import numpy as np

_CARD = 80
_ALL_ONES = 2**32 - 1
_PUNCTUATION = b":;<=>?@[\\]^_`"  # which an encoded checksum avoids
_ZEROS = "0" * 16


def has_checksums(header: bytes) -> bool:
    return any(card.startswith((b"CHECKSUM=", b"DATASUM =")) for card in _cards(header))


def with_checksums(header: bytes, data: Iterable[bytes]) -> bytes:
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

    def renewed(card: bytes) -> bytes:
        comment = re.search(rb" /.*", card)
        return (start + f" '{value}'".encode().ljust(21) + (comment[0] if comment else b"")).ljust(_CARD)[:_CARD]

    return b"".join(renewed(card) if card.startswith(start) else card for card in _cards(header))


def _cards(header: bytes) -> list[bytes]:
    return [header[start : start + _CARD] for start in range(0, len(header), _CARD)]
