"""GIF, which is only read: no result fits a palette of 256 colours."""

import io
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

from qdwt.images import pillow
from qdwt.images.limits import MAX_PIXELS
from qdwt.images.picture import Picture, dropped_notes, trailer_names
from qdwt.images.png.chunks import chunk

_EXTENSION, _FRAME, _END = b"!", b",", b";"
_APPLICATION, _COMMENT, _CONTROL = b"\xff", b"\xfe", b"\xf9"  # the labels of extensions
_SCREEN_FLAGS, _SCREEN_END = 10, 13  # places in the file
_FRAME_FLAGS, _FRAME_END = 9, 10  # places in a frame's header
_NAME = 11  # the bytes that name an application's extension
_XMP, _PROFILE = b"XMP DataXMP", b"ICCRGBG1012"
_LOOPING = b"NETSCAPE2.0", b"ANIMEXTS1.0"


def read(file: BinaryIO, max_pixels: int) -> Picture:
    """Read the first frame. The comment becomes the text of a PNG, which is the format that takes GIF's place."""
    with pillow.opened(file, "GIF", max(max_pixels, MAX_PIXELS)) as image:  # opening already allocates a frame
        picture = pillow.to_picture(image, max_pixels)
    file.seek(0)
    fields: dict[str, Any] = {}
    comments, dropped = [], []
    for label, body in _extensions(file.read()):
        name, rest = body[1 : 1 + _NAME], body[1 + _NAME :]
        if label == _COMMENT:
            comments.append(chunk(b"tEXt", b"Comment\0" + _joined(body).replace(b"\0", b"")))
        elif label == _APPLICATION and name == _XMP:  # not cut into blocks, but followed by a ramp that fakes them
            fields["xmp"] = rest.partition(b"\x01\xff\xfe")[0]
        elif label == _APPLICATION and name == _PROFILE:
            fields["icc_profile"] = _joined(rest)
        elif label == _END:
            dropped += trailer_names(body)
        elif label != _CONTROL and name not in _LOOPING:
            dropped.append("the private GIF extensions")
    extras = {"PNG": {"text": comments} if comments else {}}
    return replace(picture, **fields, extras=extras, notes=picture.notes + dropped_notes(dropped))


def _extensions(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The label and the blocks of each extension, and last whatever follows the end of the picture."""
    at = _SCREEN_END + _palette_size(data[_SCREEN_FLAGS])
    while (kind := data[at : at + 1]) == _EXTENSION or (kind == _FRAME and at + _FRAME_END < len(data)):
        label = data[at + 1 : at + 2]
        at += 2 if kind == _EXTENSION else _FRAME_END + _palette_size(data[at + _FRAME_FLAGS]) + 1  # a size of codes
        start = at
        while at < len(data) and data[at]:  # blocks, each led by its length, until an empty one
            at += 1 + data[at]
        if kind == _EXTENSION:
            yield label, data[start:at]
        at += 1
    yield _END, data[at + 1 :]


def _joined(blocks: bytes) -> bytes:
    file = io.BytesIO(blocks)
    return b"".join(file.read(length[0]) for length in iter(lambda: file.read(1), b""))


def _palette_size(flags: int) -> int:
    return 3 * 2 ** (1 + flags % 8) if flags & 0x80 else 0
