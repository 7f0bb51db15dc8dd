"""AVIF and HEIC, which share their container. HEIC is only read, and only where pillow-heif is installed."""

import io
import re
import struct
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from PIL import features

from qdwt.images import boxes, exif, pillow
from qdwt.images.fitting import with_eight_bits
from qdwt.images.limits import check_size
from qdwt.images.optional import find_imagecodecs, find_pillow_heif, lacking
from qdwt.images.orientation import declared_upright
from qdwt.images.picture import Picture, dropped_notes, frame_notes
from qdwt.images.samples import change_depth

_QUALITY, _SPEED = 95, 8
_CICP = struct.Struct(">HH")  # the primaries and the transfer function, after the first bytes of their box:
_CICP_BOX = b"\0\0\0\x13colrnclx"
_SRGB_PRIMARIES, _SRGB_TRANSFERS = (1, 2), (13, 2, 1, 6)  # 2 is unspecified; viewers show 1 and 6 as sRGB
_HIGH_DEPTH, _TWELVE_BITS = 0x40, 0x20  # in the third byte of the AV1 configuration
_AVIF_DEPTHS = (10, 12)
_OTHER_ITEMS = {
    rb"infe.{6,10}tmap|hdrgainmap": "the HDR gain map",
    rb"auxiliary:depth|auxid:2": "the depth map",
    rb"auxiliary:(?!alpha|depth)|urn:com:apple:photo:\d+:aux:(?!hdrgainmap)": "the auxiliary images",
    rb"\0\0\0\x0cclli|\0\0\0\x20mdcv": "the HDR light levels",
    rb"\0\0\0\x10pasp(?!(....)\1)": "the pixel aspect ratio",
}


def read_avif(file: BinaryIO, max_pixels: int) -> Picture:
    """Read the first frame: its metadata through Pillow, and samples of over 8 bits through imagecodecs."""
    if "avif" not in features.get_supported_modules():
        raise ValueError("this Pillow was built without AVIF; run: pip install --upgrade pillow")
    data = file.read()
    with pillow.opened(io.BytesIO(data), "AVIF") as image:
        picture = pillow.to_picture(image, max_pixels)
    meta = boxes.description(data)
    if (bits := _av1_depth(meta)) > 8:
        if (imagecodecs := find_imagecodecs()) is None:
            raise lacking("imagecodecs", f"a depth of {bits} bits")
        # Asked for one frame of several, imagecodecs writes past its buffer. All of them may not fit in memory.
        deep = Picture.from_pixels(change_depth(imagecodecs.avif_decode(boxes.first_frame(data)), bits, 16))
        picture = replace(picture, colour=deep.colour, alpha=deep.alpha, packed_bits=bits)
    picture = replace(picture, notes=picture.notes or frame_notes(boxes.count_images(data)))
    return _with_container(picture, meta)


def write_avif(picture: Picture, file: BinaryIO) -> list[str]:
    """Write finely, at the full resolution of the colour and with exact alpha. Return notes on what is lost."""
    notes = []
    if picture.exif and not exif.is_readable(picture.exif):  # Pillow parses it
        picture, notes = replace(picture, exif=None), [exif.DAMAGED]
    has_metadata = picture.icc_profile or picture.exif or picture.xmp
    imagecodecs = find_imagecodecs()
    if picture.bits > 8 and imagecodecs and not has_metadata:
        bits = picture.bits if picture.bits in _AVIF_DEPTHS else max(_AVIF_DEPTHS)
        notes += [f"AVIF cannot hold: {picture.bits} bits (rounded to {bits})"] * (picture.bits > bits)
        pixels, subsampling = change_depth(picture.pixels(), 16, bits), "444" if picture.channels == 3 else None
        data = imagecodecs.avif_encode(pixels, _QUALITY, speed=_SPEED, bitspersample=bits, pixelformat=subsampling)
    else:
        if picture.bits > 8:
            reason = "beside metadata" if has_metadata else "without imagecodecs"
            notes.append(f"rounded {picture.bits} bits to 8, since more cannot be written {reason}; a .png keeps them")
            picture = with_eight_bits(picture)
        data = _encode_eight_bits(picture)
    file.write(_with_cicp(data, picture.cicp) if picture.cicp else data)
    return notes


def read_heic(file: BinaryIO, max_pixels: int) -> Picture:
    """Read the primary image."""
    if (pillow_heif := find_pillow_heif()) is None:
        raise lacking("pillow-heif", "HEIC")
    data = file.read()
    images = pillow_heif.open_heif(data, convert_hdr_to_8bit=False)
    check_size(images.size[1], images.size[0], max_pixels)
    pixels, bits = np.array(images), images.info["bit_depth"]
    if bits > 8:  # they come shifted to the top
        pixels = change_depth(pixels >> (16 - bits), bits, 16)
    dropped = ["the private metadata"] * bool(images.info.get("metadata"))
    dropped += ["the animation"] * any(boxes.find(memoryview(data), b"moov"))
    notes = frame_notes(len(images)) + dropped_notes(dropped)
    picture = Picture.from_pixels(
        pixels, packed_bits=bits if bits > 8 else None, notes=notes, **pillow.metadata(images.info)
    )
    return _with_container(declared_upright(picture), boxes.description(data))  # libheif turns it as the container says


def _encode_eight_bits(picture: Picture) -> bytes:
    exact_alpha = None if picture.alpha is None else {"alpha:lossless": "1"}
    subsampling = "4:0:0" if picture.channels == 1 else "4:4:4"
    buffer = io.BytesIO()
    pillow.save(picture, buffer, "AVIF", quality=_QUALITY, speed=_SPEED, subsampling=subsampling, advanced=exact_alpha)
    return buffer.getvalue()


def _with_container(picture: Picture, meta: bytes) -> Picture:
    """Add what the decoders do not report: a colour space given by its numbers, and the images beside the picture."""
    cicp = None
    if (start := meta.find(_CICP_BOX)) >= 0 and not picture.icc_profile:
        primaries, transfer = _CICP.unpack_from(meta, start + len(_CICP_BOX))
        cicp = None if primaries in _SRGB_PRIMARIES and transfer in _SRGB_TRANSFERS else (primaries, transfer)
    dropped = [name for sign, name in _OTHER_ITEMS.items() if re.search(sign, meta, re.DOTALL)]
    return replace(picture, cicp=cicp, notes=picture.notes + dropped_notes(dropped))


def _with_cicp(data: bytes, cicp: tuple[int, int]) -> bytes:
    """Pillow has no option for it. The container's numbers override those in the AV1 stream."""
    start = data.index(_CICP_BOX) + len(_CICP_BOX)
    return data[:start] + _CICP.pack(*cicp) + data[start + _CICP.size :]


def _av1_depth(meta: bytes) -> int:
    found = re.search(rb"av1C..(.)", meta, re.DOTALL)
    flags = found[1][0] if found else 0
    return 8 if not flags & _HIGH_DEPTH else 12 if flags & _TWELVE_BITS else 10
