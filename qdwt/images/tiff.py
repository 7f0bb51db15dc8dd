"""TIFF: tifffile for the pixels, and Pillow for the EXIF directories, which tifffile does not write."""

import io
import struct
from typing import Any, BinaryIO

import numpy as np
import tifffile
from PIL import ExifTags, Image
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from qdwt.images.exif import PREFIX, first_directory
from qdwt.images.picture import Picture, change_depth, check_size, frame_notes, to_float, to_integer

_CHANNELS: dict[int, int] = {
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
_PHOTOMETRIC = {1: PHOTOMETRIC.MINISBLACK, 3: PHOTOMETRIC.RGB, 4: PHOTOMETRIC.SEPARATED}
_TAG = ExifTags.Base
# The tags that describe the picture and not its storage: TIFF's own, the EXIF and GPS directories, and Windows' fields.
_DESCRIPTIVE_TAGS = {
    *(_TAG.DocumentName, _TAG.ImageDescription, _TAG.Make, _TAG.Model, _TAG.Orientation, _TAG.PageName),
    *(_TAG.Software, _TAG.DateTime, _TAG.Artist, _TAG.HostComputer, _TAG.Copyright, _TAG.ExifOffset, _TAG.GPSInfo),
    *(_TAG.Rating, _TAG.XPTitle, _TAG.XPComment, _TAG.XPAuthor, _TAG.XPKeywords, _TAG.XPSubject),
}
_EXIF_ERRORS = (SyntaxError, TypeError, ValueError, AttributeError, OverflowError, OSError, struct.error)  # Pillow's
_DAMAGED_EXIF = "dropped the EXIF data, which is damaged"
_GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737)


def read(file: BinaryIO, max_pixels: int) -> Picture:
    """Read the first page. A palette becomes RGB, and premultiplied colour is divided by its alpha."""
    with tifffile.TiffFile(file) as tiff:
        if not tiff.pages:
            raise OSError("it is truncated or has no pages")
        page = tiff.pages.first
        check_size(page.imagelength, page.imagewidth, max_pixels)
        channels = _colour_channels(page)
        if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > tiff.filehandle.size:
            raise OSError("it is truncated")
        planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]  # planar samples, H, W, interleaved samples
        samples = np.moveaxis(planes, 0, -1).reshape(*planes.shape[1:3], -1)
        colour, alpha = _colour_and_alpha(page, samples.view(np.uint8) if samples.dtype == bool else samples, channels)

        notes = frame_notes(sum(not other.aspage().is_reduced for other in tiff.pages))
        if unused := page.samplesperpixel - channels - (alpha is not None):
            notes += (f"dropped {unused} of its channels, which are neither colour nor alpha",)
        try:
            exif = _read_exif(file, tiff)
        except _EXIF_ERRORS:
            exif, notes = None, (*notes, _DAMAGED_EXIF)
        packed = page.bitspersample not in (8, 16) and page.photometric != PHOTOMETRIC.PALETTE
        xmp = page.tags.valueof(_TAG.XMLPacket)
        return Picture(
            colour=colour,
            alpha=alpha,
            packed_bits=page.bitspersample if packed else None,
            icc_profile=page.iccprofile,
            exif=exif,
            xmp=xmp.encode() if isinstance(xmp, str) else xmp,
            dpi=_dpi(page),
            extras={"TIFF": _read_extras(page)},
            notes=notes,
        )


def write(picture: Picture, file: BinaryIO) -> list[str]:
    """Write losslessly: deflated, or packed if the samples do not fill their bytes. Return notes on what is lost."""
    pixels = picture.pixels()
    tags = [tag for group in picture.extras.get("TIFF", {}).values() for tag in group]
    if picture.xmp:
        tags.append((_TAG.XMLPacket, "B", len(picture.xmp), picture.xmp, True))
    storage: dict[str, Any] = {"compression": "zlib", "predictor": True}
    if picture.packed_bits:
        pixels = change_depth(pixels, 8 * pixels.itemsize, picture.packed_bits)
        storage = {"bitspersample": picture.packed_bits}
    buffer = io.BytesIO()
    tifffile.imwrite(
        buffer,
        pixels,
        byteorder="<",
        bigtiff=False,
        photometric=_PHOTOMETRIC[picture.channels],
        planarconfig="contig" if pixels.ndim == 3 else None,
        extrasamples=None if picture.alpha is None else [EXTRASAMPLE.UNASSALPHA],
        iccprofile=picture.icc_profile,
        resolution=picture.dpi,
        extratags=tags,
        metadata=None,
        software=False,
        maxworkers=1,
        **storage,
    )
    notes = []
    try:
        if picture.exif:
            _append_exif(buffer, picture.exif)
    except _EXIF_ERRORS:
        notes.append(_DAMAGED_EXIF)
    file.write(buffer.getbuffer())
    return notes


def _colour_channels(page: tifffile.TiffPage) -> int:
    """The number of samples that make up the colour, for the kinds of page that can be read."""
    bits = page.bitspersample
    if page.dtype is None or page.dtype.kind not in "bu" or not isinstance(bits, int) or bits > 16:
        raise ValueError(f"its samples are {page.dtype}; convert them to unsigned integers of 1 to 16 bits")
    from_jpeg = page.photometric == PHOTOMETRIC.YCBCR and page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG)
    channels = 3 if from_jpeg else _CHANNELS.get(page.photometric)
    if channels is None or not channels <= page.samplesperpixel <= channels + 4 or page.imagedepth > 1:
        kind = getattr(page.photometric, "name", page.photometric)
        raise ValueError(f"it holds {kind} samples of shape {page.shape}; convert them to grey, RGB or CMYK")
    return channels


def _colour_and_alpha(
    page: tifffile.TiffPage, samples: np.ndarray, channels: int
) -> tuple[np.ndarray, np.ndarray | None]:
    scaled = change_depth(samples, page.bitspersample, 8 * samples.itemsize)
    colour = scaled[..., :channels]
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        colour = ~colour
    elif page.photometric == PHOTOMETRIC.PALETTE:
        palette = np.asarray(page.colormap).T  # 16 bits wide, though most hold an 8-bit value in the high byte
        colour = (palette if samples.itemsize == 2 else (palette >> 8).astype(np.uint8))[samples[..., 0]]

    extra = page.extrasamples[0] if page.extrasamples else EXTRASAMPLE.UNSPECIFIED
    if extra == EXTRASAMPLE.UNSPECIFIED:
        return colour, None
    alpha = scaled[..., channels]
    if extra == EXTRASAMPLE.ASSOCALPHA:
        planes = to_float(colour)
        planes /= to_float(np.maximum(alpha, 1)[..., None])
        colour = to_integer(planes, colour.dtype)
    return colour, alpha


def _dpi(page: tifffile.TiffPage) -> tuple[float, float] | None:
    if _TAG.XResolution not in page.tags or page.resolutionunit == tifffile.RESUNIT.NONE:
        return None
    across, down = page.get_resolution(tifffile.RESUNIT.INCH)
    return across, down


def _read_extras(page: tifffile.TiffPage) -> dict[str, list[tuple]]:
    """Tags in the form that tifffile writes. IPTC data is bytes, whatever type its tag claims."""
    extras: dict[str, list[tuple]] = {
        "IPTC data": [tag.astuple() for tag in page.tags if tag.code == _TAG.IPTCNAA],
        "GeoTIFF tags": [(tag.code, tag.dtype, tag.count, tag.value) for tag in page.tags if tag.code in _GEO_TAGS],
    }
    return {name: tags for name, tags in extras.items() if tags}


def _read_exif(file: BinaryIO, tiff: tifffile.TiffFile) -> bytes | None:
    exif = Image.Exif()
    exif.bigtiff, exif.endian = tiff.is_bigtiff, tiff.byteorder
    exif.load_from_fp(file, tiff.pages.first.offset)
    if tiff.is_shaped or len(tiff.pages) > 1:  # then the description is tifffile's or ImageJ's map of this very file
        exif.pop(_TAG.ImageDescription, None)
    descriptive = _descriptive(exif)
    return descriptive.tobytes().removeprefix(PREFIX) if descriptive else None


def _descriptive(exif: Image.Exif) -> Image.Exif:
    """A little-endian copy of the descriptive tags that no longer refers to any file."""
    copy = Image.Exif()
    copy.endian = "<"
    for tag in _DESCRIPTIVE_TAGS.intersection(exif):
        value = dict(exif.get_ifd(tag)) if tag in (_TAG.ExifOffset, _TAG.GPSInfo) else exif[tag]
        if tag == _TAG.ExifOffset:
            value.pop(ExifTags.IFD.Interop, None)
        copy[tag] = value.encode("latin-1") if isinstance(value, str) else value  # as Pillow decoded it
    return copy


def _append_exif(buffer: io.BytesIO, data: bytes) -> None:
    """Append the EXIF directories to a TIFF, then a first directory that lists their tags beside the image's."""
    exif = Image.Exif()
    exif.load(data)
    image_directory = buffer.getbuffer()[4:8].tobytes()
    start = _align(buffer)
    buffer.write(_descriptive(exif).tobytes(start)[len(PREFIX) + 8 :])

    entries: dict[int, bytes] = {}
    for pointer in (struct.pack("<I", start), image_directory):
        with buffer.getbuffer() as tiff:
            tiff[4:8] = pointer
            entries |= {tag: tiff[place].tobytes() for tag, place in first_directory(tiff)[1].items()}
    start = _align(buffer)
    buffer.write(struct.pack("<H", len(entries)) + b"".join(entries[tag] for tag in sorted(entries)) + bytes(4))
    buffer.getbuffer()[4:8] = struct.pack("<I", start)


def _align(buffer: io.BytesIO) -> int:
    buffer.write(bytes(buffer.seek(0, io.SEEK_END) % 2))
    return buffer.tell()
