"""A page's tags as the metadata of a `Picture`, and back."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from qdwt.images.density import METRES_PER_INCH
from qdwt.images.directories import Directory, Encoding, Entry, Kind, entry, from_block, to_block
from qdwt.images.exif import DAMAGED
from qdwt.images.picture import Picture, dropped_notes
from qdwt.images.tiff import tags
from qdwt.images.tiff.descriptions import Dialect, dialect, imagej_unit
from qdwt.images.tiff.segments import is_planar
from qdwt.images.tiff.tags import Compression, Photometric, Tag, Unit

FORMAT = "TIFF"
_UNITLESS = "resolution without a unit"
_PINNING = {Dialect.IMAGEJ, Dialect.OME, Dialect.ARRAY, tags.GEOTIFF, _UNITLESS}
_METRES = {Unit.INCH.value: METRES_PER_INCH, Unit.CENTIMETRE.value: 0.01}
_LARGEST_LONG = 2**32 - 1


@dataclass(frozen=True)
class Storage:
    """How a TIFF held a picture. Its descriptions, and some binary tags, hold only if the output does the same.

    Attributes:
        entries: The tags of storage, paging and resolution, and a description that gives only the shape.
        dpi: What that resolution amounts to.
        is_raw: Whether it had no compression.
    """

    encoding: Encoding
    entries: Directory
    dpi: tuple[float, float] | None = None
    is_raw: bool = False


def storage_of(picture: Picture) -> Storage:
    """That of a picture from a TIFF. Others get none, in the byte order that their EXIF block's binary values have."""
    if isinstance(picture.storage, Storage):
        return picture.storage
    return Storage(Encoding(">" if (picture.exif or b"").startswith(b"MM") else "<"), Directory())


def stays_planar(picture: Picture) -> bool:
    """Whether its channels are written one after the other, as they were. Those of a plain photo are interleaved."""
    plain = not (picture.pinned or picture.in_own_units or picture.other_channels is not None)
    return is_planar(storage_of(picture).entries) and not plain


def read_metadata(page: Directory, encoding: Encoding) -> dict[str, Any]:
    """Sort the tags into the fields of a `Picture`."""
    dpi = _dpi(page)
    stored, descriptive, dropped = Directory(), Directory(), []
    extras: dict[str, Directory] = {}
    for item in page.without({*tags.PLACES, *tags.SPENT, Tag.InterColorProfile, Tag.XMLPacket}):
        name = dialect(item.values.tobytes()) if item.tag == Tag.ImageDescription else None
        if item.tag in tags.UNMOVABLE or item.kind in (Kind.IFD, Kind.IFD8):
            dropped.append(tags.UNMOVABLE.get(item.tag, f"the directory under tag {item.tag}"))
        elif item.tag in tags.RESOLUTION and dpi is None and _resolution(page) not in (None, (1, 1)):
            extras.setdefault(_UNITLESS, Directory()).append(item)
        elif item.tag in tags.STORAGE or item.tag in tags.RESOLUTION | tags.PAGING or name is Dialect.SHAPE:
            stored.append(item)
        elif item.tag in tags.DESCRIPTIVE and name is None:
            descriptive.append(item)
        else:
            extras.setdefault(name or tags.NAMES.get(item.tag, f"tag {item.tag}"), Directory()).append(item)
    is_raw = bool(page.only(tags.PLACES)) and page.number(Tag.Compression, Compression.NONE) == Compression.NONE
    return {
        "icc_profile": page.data(Tag.InterColorProfile) or None,
        "exif": to_block(descriptive, encoding.order) if descriptive else None,
        "xmp": page.data(Tag.XMLPacket).rstrip(b"\0") or None,
        "dpi": dpi,
        "pinned": not _PINNING.isdisjoint(extras) or page.number(Tag.PhotometricInterpretation) == Photometric.MOSAIC,
        "extras": {FORMAT: {name: extras[name] for name in tags.NAMES.values() if name in extras} | extras},
        "storage": Storage(encoding, stored, dpi, is_raw),
        "notes": dropped_notes(dropped),
    }


def metadata_entries(picture: Picture) -> tuple[Directory, list[str]]:
    """All the tags of a picture's page but those that say how its samples are stored, and notes on what is lost."""
    storage = storage_of(picture)
    exif, notes = _exif_entries(picture.exif)
    entries = Directory(item for group in picture.extras.get(FORMAT, {}).values() for item in group)
    if _has_stored_shape(picture, storage.entries):
        entries += storage.entries.only({Tag.ImageDescription})
    entries += exif.only(tags.DESCRIPTIVE)  # last, since programs look for their description in the first
    entries += storage.entries.only(tags.PAGING)
    if not entries.only(tags.RESOLUTION):
        entries += _resolution_entries(picture, storage) or exif.only(tags.RESOLUTION)
    if not entries.only(tags.RESOLUTION) and not storage.entries:  # TIFF 6.0 asks for one, though GDAL writes none
        entries += _rationals((1, 1), Unit.NONE)
    if picture.icc_profile:
        entries.append(entry(Tag.InterColorProfile, Kind.UNDEFINED, picture.icc_profile))
    if picture.xmp:
        entries.append(entry(Tag.XMLPacket, Kind.BYTE, picture.xmp))
    return entries, notes


def _exif_entries(block: bytes | None) -> tuple[Directory, list[str]]:
    if not block:
        return Directory(), []
    try:
        entries, reader = from_block(block)
    except ValueError:
        return Directory(), [DAMAGED]
    dropped = [f"the damaged EXIF tag {tag}" for tag in sorted(reader.damaged)]
    has_thumbnail = len(reader.chain()[0]) > 1
    return entries, list(dropped_notes(dropped + ["the EXIF thumbnail"] * has_thumbnail))


def _has_stored_shape(picture: Picture, stored: Directory) -> bool:
    size = stored.number(Tag.ImageLength), stored.number(Tag.ImageWidth)
    return size == picture.colour.shape[:2] and stays_planar(picture) == is_planar(stored)


def _resolution(page: Directory) -> tuple[float, float] | None:
    """Pixels in a unit, across and down. Zero stands for unknown."""
    across, down = (_ratio(page.find(tag)) for tag in (Tag.XResolution, Tag.YResolution))
    return (across, down or across) if across else None


def _ratio(item: Entry | None) -> float | None:
    numerator, denominator = [*item.values[:2].tolist(), 1, 1][:2] if item and item.values.size else (0, 0)
    return numerator / denominator if 0 < numerator <= _LARGEST_LONG and 1 <= denominator <= _LARGEST_LONG else None


def _dpi(page: Directory) -> tuple[float, float] | None:
    metres = imagej_unit(page.data(Tag.ImageDescription)) or _METRES.get(page.number(Tag.ResolutionUnit, Unit.INCH))
    if (resolution := _resolution(page)) is None or metres is None:
        return None
    units_per_inch = METRES_PER_INCH / metres
    return resolution[0] * units_per_inch, resolution[1] * units_per_inch


def _resolution_entries(picture: Picture, storage: Storage) -> Directory:
    """The source's own fractions and unit, as long as they are right."""
    if picture.dpi == storage.dpi:
        return storage.entries.only(tags.RESOLUTION)
    return _rationals(picture.dpi, Unit.INCH) if picture.dpi else Directory()


def _rationals(resolution: tuple[float, float], unit: Unit) -> Directory:
    entries = Directory([entry(Tag.ResolutionUnit, Kind.SHORT, unit)])
    for tag, value in zip((Tag.XResolution, Tag.YResolution), resolution, strict=True):
        value = min(value, _LARGEST_LONG)
        fraction = Fraction(value).limit_denominator(int(_LARGEST_LONG / max(value, 1)))
        entries.append(entry(tag, Kind.RATIONAL, fraction.as_integer_ratio()))
    return entries
