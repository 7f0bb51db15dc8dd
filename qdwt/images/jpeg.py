"""JPEG: Pillow for the pixels, and the segments one by one for what else the file holds."""

import io
import re
import struct
from dataclasses import replace
from typing import Any, BinaryIO

from qdwt.images import pillow, xmp
from qdwt.images.density import JFIF, Density, nearest_density
from qdwt.images.picture import Picture, dropped_notes

_QUALITY = 95
FORMAT, ASPECT = "JPEG", "pixel aspect ratio"
_MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd8\xff])")  # those that a length follows, and the end of the image
_END_OF_IMAGE, _APP0, _COMMENT = b"\xd9", 0xE0, 0xFE
_JFIF_DENSITY, _DENSITY = 13, struct.Struct(">BHH")  # where it lies in the file: the unit, across and down
# Segments by how their body starts: those that become fields of the picture or are written anew, and those copied.
_XMP = b"http://ns.adobe.com/xap/1.0/\0"
_READ = (b"JFIF\0", b"Exif\0", _XMP, b"ICC_PROFILE\0", b"Adobe", b"MPF\0")
_COPIED = {b"Photoshop 3.0\0": "IPTC data", b"http://ns.adobe.com/xmp/extension/\0": "extended XMP data"}
_ISO_GAIN_MAP = b"urn:iso:std:iso:ts:21496:-1"
_GAIN_MAPS = (b"http://ns.adobe.com/hdr-gain-map/1.0/", b"http://ns.apple.com/HDRGainMap/1.0/")  # XMP namespaces
# The XMP properties that announce images or a video after the end of the picture: {namespace: names}
_ANNOUNCEMENTS = {
    **dict.fromkeys(_GAIN_MAPS, rb"\w+"),
    b"http://ns.google.com/photos/1.0/container/": rb"Directory",
    b"http://ns.google.com/photos/1.0/container/item/": rb"\w+",
    b"http://ns.google.com/photos/1.0/camera/": rb"MotionPhoto\w*|MicroVideo\w*",
}


def read(file: BinaryIO, max_pixels: int) -> Picture:
    """Read the first image. What follows it, such as a gain map, is dropped with a note and no longer announced."""
    with pillow.opened(file, "JPEG") as image:
        info, segments = image.info, list(getattr(image, "applist", ()))
        picture = pillow.to_picture(image, max_pixels)
    extras, dropped = _sort_segments(segments)
    if aspect := _aspect(info):
        extras[ASPECT] = aspect
    if "icc_profile" in info and picture.icc_profile is None:
        dropped.append("the colour profile, which is damaged")

    file.seek(0)
    trailer = _trailer(file.read())
    notes = picture.notes
    if trailer and _has_gain_map(trailer, segments):
        notes, dropped = (), ["the HDR gain map, and any other image or video after the picture", *dropped]
    elif trailer and not notes:
        dropped.insert(0, f"{len(trailer):,} bytes after the picture, such as a motion photo's video")
    packet = picture.xmp
    for namespace, names in _ANNOUNCEMENTS.items():
        packet = packet and xmp.without(packet, namespace, names)
    return replace(
        picture,
        xmp=packet,
        dpi=picture.dpi if info.get("jfif_unit") else None,  # or Pillow takes it from the EXIF, or makes it up
        extras={FORMAT: extras},
        notes=notes + dropped_notes(dropped),
    )


def write(picture: Picture, file: BinaryIO) -> None:
    extras = dict(picture.extras.get(FORMAT, {}))
    aspect = extras.pop(ASPECT, None)
    density = nearest_density(picture.dpi, JFIF) if picture.dpi else aspect
    picture = replace(picture, dpi=(1, 1) if density else None)  # makes room: Pillow knows no unit but the inch
    buffer = io.BytesIO()
    pillow.save(picture, buffer, "JPEG", quality=_QUALITY, subsampling="4:4:4", extra=b"".join(extras.values()))
    if density:
        _DENSITY.pack_into(buffer.getbuffer(), _JFIF_DENSITY, *density)
    file.write(buffer.getbuffer())


def sort_copied(data: bytes) -> dict[str, Any]:
    """Sort a run of whole segments, which must all be of the kinds that are copied."""
    file, segments = io.BytesIO(data), []
    while start := file.read(4):
        marker, length = struct.unpack(">xBH", start)
        segments.append(("COM" if marker == _COMMENT else f"APP{(marker - _APP0) % 16}", file.read(max(length - 2, 0))))
    copied, _ = _sort_segments(segments)
    if sum(map(len, copied.values())) != len(data):
        raise ValueError("its JPEG segments are damaged")
    return copied


def _sort_segments(segments: list[tuple[str, bytes]]) -> tuple[dict[str, Any], list[str]]:
    """The segments to copy, by name, and the names of those that may hold offsets, a signature or the old pixels."""
    copied: dict[str, Any] = {}
    dropped = []
    for kind, body in segments:
        name = "comment" if kind == "COM" else next((_COPIED[key] for key in _COPIED if body.startswith(key)), None)
        if name:
            marker = _COMMENT if kind == "COM" else _APP0 + int(kind.removeprefix("APP"))
            copied.setdefault(name, bytearray()).extend(bytes([0xFF, marker]) + (len(body) + 2).to_bytes(2) + body)
        elif body.strip(b"\0") and not body.startswith((*_READ, _ISO_GAIN_MAP)):
            dropped.append(f"an {kind} segment")
    if len({body for _, body in segments if body.startswith(_XMP)}) > 1:
        dropped.append("a second packet of XMP data")
    return copied, dropped


def _aspect(info: dict) -> Density | None:
    """The two densities, if they have no unit and differ."""
    across, down = info.get("jfif_density", (1, 1))
    return Density(0, across, down) if not info.get("jfif_unit") and across and down and across != down else None


def _trailer(data: bytes) -> bytes:
    """What follows the end of the first image, unless it is padding."""
    position = 0
    while found := _MARKER.search(data, position):
        position = found.end()
        if found[1] == _END_OF_IMAGE:
            return data[position:] if data[position:].strip(b"\0\xff\r\n ") else b""
        position += int.from_bytes(data[position : position + 2])
    return b""


def _has_gain_map(trailer: bytes, segments: list[tuple[str, bytes]]) -> bool:
    """Android's files announce it in the first image, and Apple's only in the map's own XMP."""
    places = [trailer, *(body for _, body in segments)]
    return any(sign in place for sign in (*_GAIN_MAPS, _ISO_GAIN_MAP) for place in places)
