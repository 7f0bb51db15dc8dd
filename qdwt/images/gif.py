"""GIF, which is only read: no result fits a palette of 256 colours."""

from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

from qdwt.images import pillow
from qdwt.images.limits import MAX_PIXELS
from qdwt.images.picture import Picture, dropped_notes

_EXTENSION, _FRAME, _APPLICATION = b"!", b",", b"\xff"
_SCREEN_FLAGS, _SCREEN_END = 10, 13  # places in the file
_FRAME_FLAGS, _FRAME_END = 9, 10  # places in a frame's header
_NAME = 11  # the bytes that name an application's extension
_NAMES = {b"XMP DataXMP": "the XMP data", b"ICCRGBG1012": "the colour profile"}
_LOOPING = b"NETSCAPE2.0", b"ANIMEXTS1.0"


def read(file: BinaryIO, max_pixels: int) -> Picture:
    """Read the first frame."""
    with pillow.opened(file, "GIF", max(max_pixels, MAX_PIXELS)) as image:  # opening already allocates a frame
        comment = image.info.get("comment")
        picture = pillow.to_picture(image, max_pixels)
    file.seek(0)
    names = (name for name in _applications(file.read()) if name not in _LOOPING)
    dropped = [_NAMES.get(name, "the private GIF extensions") for name in names]
    extras = {"GIF": {"comment": comment} if comment else {}}
    return replace(picture, extras=extras, notes=picture.notes + dropped_notes(dropped))


def _applications(data: bytes) -> Iterator[bytes]:
    """The name of each application extension."""
    at = _SCREEN_END + _palette_size(data[_SCREEN_FLAGS])
    while (kind := data[at : at + 1]) in (_EXTENSION, _FRAME) and at + _FRAME_END < len(data):
        if kind == _FRAME:
            at += _FRAME_END + _palette_size(data[at + _FRAME_FLAGS]) + 1  # and the size of its codes
        else:
            label, at = data[at + 1 : at + 2], at + 2
            if label == _APPLICATION:
                yield data[at + 1 : at + 1 + _NAME]
        while at < len(data) and data[at]:  # blocks, each led by its length, until an empty one
            at += 1 + data[at]
        at += 1


def _palette_size(flags: int) -> int:
    return 3 * 2 ** (1 + flags % 8) if flags & 0x80 else 0
