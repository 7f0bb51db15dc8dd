"""GIF, which is only read: no result fits a palette of 256 colours."""

from dataclasses import replace
from typing import BinaryIO

from qdwt.images import pillow
from qdwt.images.limits import MAX_PIXELS
from qdwt.images.picture import Picture, dropped_notes

_EXTENSIONS = {b"!\xff\x0bXMP DataXMP": "the XMP data", b"!\xff\x0bICCRGBG1012": "the colour profile"}


def read(file: BinaryIO, max_pixels: int) -> Picture:
    """Read the first frame."""
    with pillow.opened(file, "GIF", max(max_pixels, MAX_PIXELS)) as image:  # opening already allocates a frame
        comment = image.info.get("comment")
        picture = pillow.to_picture(image, max_pixels)
    file.seek(0)
    data = file.read()
    dropped = [name for start, name in _EXTENSIONS.items() if start in data]
    extras = {"GIF": {"comment": comment} if comment else {}}
    return replace(picture, extras=extras, notes=picture.notes + dropped_notes(dropped))
