"""Carrying a TIFF's calibration and other tags through a .qdw file, inside its EXIF block.

That block is a TIFF directory, so the tags need no translation. A private tag marks it, and gives the version.
"""

from dataclasses import replace

from qdwt.images.directories import Kind, entry, from_block, to_block
from qdwt.images.picture import Picture
from qdwt.images.tiff import tags
from qdwt.images.tiff.channels import white_is_zero
from qdwt.images.tiff.descriptions import Dialect
from qdwt.images.tiff.metadata import FORMAT, Storage, metadata_entries, read_metadata
from qdwt.images.tiff.segments import missing_value
from qdwt.images.tiff.tags import Tag

_MARK_TAG, _MARK = 65113, b"qdwt TIFF tags 1\0"
_SHAPE = {Tag.SamplesPerPixel, Tag.PlanarConfiguration, Tag.PhotometricInterpretation}
_COUNTING_CHANNELS = {Dialect.IMAGEJ, Dialect.OME, Dialect.ARRAY}


def stow_tiff_tags(picture: Picture, *, lossless: bool = False) -> Picture:
    """Move the resolution and the tags that only TIFF holds into the EXIF block of a picture from a TIFF.

    What compression makes untrue stays behind, so that `fit` reports it: the no-data value unless every sample is
    kept, and a description of channels that are dropped.
    """
    extras = picture.extras.get(FORMAT, {})
    loses_channels = picture.other_channels is not None or picture.channels == 4
    untrue = {*(() if lossless else [tags.MISSING_VALUE]), *(_COUNTING_CHANNELS if loses_channels else ())}
    stowed = {name: entries for name, entries in extras.items() if name not in untrue}
    if not isinstance(storage := picture.storage, Storage):
        return picture
    is_negative = white_is_zero(storage.entries)
    if not (stowed or picture.dpi or is_negative or (lossless and picture.packed_bits)):
        return picture
    if is_negative and picture.missing is not None and not lossless:
        picture = replace(picture, colour=~picture.colour)  # as it is read without a no-data value

    entries, _ = metadata_entries(replace(picture, icc_profile=None, xmp=None, extras={FORMAT: stowed}))
    height, width = picture.colour.shape[:2]
    entries += [entry(Tag.ImageLength, Kind.LONG, height), entry(Tag.ImageWidth, Kind.LONG, width)]
    entries += [*storage.entries.only(() if loses_channels else _SHAPE), entry(_MARK_TAG, Kind.ASCII, _MARK)]
    left = {name: entries for name, entries in extras.items() if name in untrue}
    return replace(picture, exif=to_block(entries, storage.encoding.order), dpi=None, extras={FORMAT: left})


def restore_tiff_tags(picture: Picture) -> Picture:
    """Undo `stow_tiff_tags`. At another size, the tags are dropped with a note."""
    try:
        entries, reader = from_block(picture.exif or b"")
    except ValueError:
        return picture
    if entries.data(_MARK_TAG) != _MARK:
        return picture
    metadata = read_metadata(entries.without({_MARK_TAG}), reader.encoding)
    if (entries.number(Tag.ImageLength), entries.number(Tag.ImageWidth)) != picture.colour.shape[:2]:
        note = "dropped the resolution and the TIFF tags, which hold at the full size only"
        return replace(picture, exif=metadata["exif"], notes=(*picture.notes, note))
    fields = {name: metadata[name] for name in ("exif", "dpi", "pinned", "extras", "storage")}
    return replace(picture, **fields, missing=missing_value(entries))
