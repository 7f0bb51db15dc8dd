"""A header as its bytes, so that the cards which are not changed stay exactly as they are."""

import itertools
import re
import textwrap

BLOCK = 2880  # headers and data are padded to a multiple of it
CARD = 80
_END = re.compile(rb"END(?![A-Z0-9_-])")  # some programs pad it with NULs
_HISTORY = b"HISTORY "


def padded_size(size: int) -> int:
    return -(-size // BLOCK) * BLOCK


def split(header: bytes) -> list[bytes]:
    """The cards before END."""
    cards = (header[start : start + CARD] for start in range(0, len(header), CARD))
    return list(itertools.takewhile(lambda card: not _END.match(card), cards))


def joined(cards: list[bytes], end: bytes = b"END") -> bytes:
    text = b"".join(card.ljust(CARD) for card in [*cards, end])
    return text.ljust(padded_size(len(text)))


def extended(header: bytes, added: list[bytes], source: bytes) -> bytes:
    """The header with more cards, in the place of any blank ones at its end, and with the END card of `source`.

    astropy reads a file whose END cards are all padded with NULs, but not one in which a proper one follows.
    """
    if not added and header is source:
        return header
    cards = split(header)
    for _ in added:
        if cards[-1].isspace():
            cards.pop()
    return joined([*cards, *added], end=source[CARD * len(split(source)) :][:CARD])


def history(text: str | None) -> list[bytes]:
    """The HISTORY cards for a text.

    >>> history("Denoised with café.json")
    [b'HISTORY Denoised with caf?.json']
    """
    return [_HISTORY + line.encode() for line in textwrap.wrap(re.sub("[^ -~]", "?", text or ""), CARD - len(_HISTORY))]
