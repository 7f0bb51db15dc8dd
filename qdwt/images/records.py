"""Metadata as named records of bytes, which is how a .qdw file holds it. docs/format.md defines the names."""

import math
import struct
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qdwt.images import jpeg
from qdwt.images.density import Density
from qdwt.images.palette import MOST_COLOURS, Palette
from qdwt.images.picture import Picture, dropped_notes
from qdwt.images.png import metadata as png

XMP = "xmp"
_PNG_CHUNKS, _JPEG_SEGMENTS, _ASPECT, _BITS = "png-chunks", "jpeg-segments", "jpeg-aspect", "bits"
_PALETTES = {3: "palette-rgb", 4: "palette-rgba"}
_DPI, _CICP = "dpi", "cicp"
_NUMBERS = {_DPI: struct.Struct("<2d"), _CICP: struct.Struct("<2H"), _ASPECT: struct.Struct("<2H")}


def take_records(picture: Picture, *, lossless: bool) -> tuple[Picture, dict[str, bytes]]:
    """The picture without the metadata that records can hold, and those records.

    The palette and a depth of other than 8 or 16 bits matter only where every sample is kept.
    """
    extras = dict(picture.extras)
    segments = dict(extras.pop(jpeg.FORMAT, {}))
    aspect = segments.pop(jpeg.ASPECT, None)
    numbers = {_DPI: picture.dpi, _CICP: picture.cicp, _ASPECT: aspect and aspect[1:]}
    records = {
        XMP: picture.xmp or b"",
        **{name: _NUMBERS[name].pack(*values) for name, values in numbers.items() if values},
        _PNG_CHUNKS: b"".join(chunk for chunks in extras.pop(png.FORMAT, {}).values() for chunk in chunks),
        _JPEG_SEGMENTS: b"".join(segments.values()),
        _BITS: bytes([picture.packed_bits]) if lossless and picture.packed_bits else b"",
    }
    palette = picture.palette if lossless else None
    if palette and palette.is_reversible:
        records[_PALETTES[palette.entries.shape[1]]], palette = palette.entries.astype("<u2").tobytes(), None
    rest = replace(picture, xmp=None, dpi=None, cicp=None, palette=palette, extras=extras)
    return rest, {name: record for name, record in records.items() if record}


def with_records(picture: Picture, records: Mapping[str, bytes], *, halvings: int = 0) -> Picture:
    """Undo `take_records`, for a picture whose size may have been halved. What cannot be used is named in a note."""
    dropped = []
    for name, record in records.items():
        try:
            picture = replace(picture, **_fields(picture, name, record))
        except KeyError:
            dropped.append(f"the metadata {name!r}, which no image format has a place for")
        except (ValueError, OSError, struct.error):
            dropped.append(f"the metadata {name!r}, which is damaged")
    if halvings:
        chunks = dict(picture.extras.get(png.FORMAT, {}))
        dropped += ["the PNG calibration, which holds at the full size only"] * bool(chunks.pop(png.CALIBRATION, None))
        dpi, scale = picture.dpi, 0.5**halvings
        if dpi and _DPI in records:
            dpi = dpi[0] * scale, dpi[1] * scale
        picture = replace(
            picture, dpi=dpi, palette=None, packed_bits=None, extras=picture.extras | {png.FORMAT: chunks}
        )
    return replace(picture, notes=picture.notes + dropped_notes(dropped[:8]))


def _fields(picture: Picture, name: str, record: bytes) -> dict[str, Any]:
    """The fields that a record sets. It comes from a file, so it passes through the checks of the other readers."""
    if name == XMP:
        return {"xmp": record}
    if name == _DPI:
        dpi = _NUMBERS[name].unpack(record)
        return _checked(all(0 < dots < math.inf for dots in dpi), dpi=dpi)
    if name == _CICP:
        cicp = _NUMBERS[name].unpack(record)
        return _checked(max(cicp) < 256, cicp=cicp)
    if name == _BITS:
        depth = 8 * picture.colour.itemsize
        return _checked(len(record) == 1 and depth - 8 < record[0] < depth, packed_bits=int.from_bytes(record))
    if name == _PNG_CHUNKS:
        return {"extras": picture.extras | {png.FORMAT: png.sort_chunks(record)}}
    if name in (_JPEG_SEGMENTS, _ASPECT):
        added = (
            jpeg.sort_copied(record) if name != _ASPECT else {jpeg.ASPECT: Density(0, *_NUMBERS[name].unpack(record))}
        )
        return {"extras": picture.extras | {jpeg.FORMAT: picture.extras.get(jpeg.FORMAT, {}) | added}}
    channels = {name: channels for channels, name in _PALETTES.items()}[name]
    entries = np.frombuffer(record, "<u2").reshape(-1, channels)
    return _checked(0 < len(entries) <= MOST_COLOURS, palette=Palette(entries))


def _checked(is_valid: bool, **fields: Any) -> dict[str, Any]:
    if not is_valid:
        raise ValueError
    return fields
