"""The descriptions in which ImageJ, OME and tifffile give a file's axes and calibration."""

import json
import math
import re
from enum import StrEnum

from qdwt.images.density import METRES_PER_INCH
from qdwt.images.stack import Axes

_IMAGEJ_AXES = rb"(?m)^(images|channels|slices|frames|hyperstack|mode|loop)=.*\n?"
_METRES = {"nm": 1e-9, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "meter": 1.0, "inch": METRES_PER_INCH}
_METRES |= dict.fromkeys(["um", "micron", "microns", "\\u00b5m", "µm"], 1e-6)
_MAX_JSON = 1 << 24  # parsed, it takes many times as much memory


class Dialect(StrEnum):
    """A kind of description, by its name in notes."""

    IMAGEJ = "ImageJ description"
    OME = "OME description"
    ARRAY = "array description"
    SHAPE = "shape"  # tifffile's, when it says nothing else


def dialect(description: bytes) -> Dialect | None:
    """Whose description this is, or None for plain text.

    >>> dialect(b'{"shape": [5, 7], "unit": "K"}').name, dialect(b"A cat")
    ('ARRAY', None)
    """
    if description.startswith((b"ImageJ=", b"SCIFIO=")):
        return Dialect.IMAGEJ
    if description.rstrip(b"\0 \t\r\n").endswith(b"OME>"):
        return Dialect.OME
    fields = _json(description)
    if "shape" in fields:
        return Dialect.ARRAY if fields.keys() - {"shape", "truncated"} else Dialect.SHAPE
    return None


def announced_planes(description: bytes, samples_per_plane: int) -> int:
    """How many planes follow the first page, itself included, in a file that may have no directories for them."""
    if dialect(description) is Dialect.IMAGEJ:
        images = _imagej_value(description, b"images")
        return int(images) if images.isdecimal() else 1
    fields = _json(description)
    if fields.get("truncated") and "shape" in fields:
        return math.prod(map(int, fields["shape"][:64])) // max(samples_per_plane, 1)
    return 1


def described_axes(description: bytes, planes: int, samples: int) -> list[Axes]:
    r"""The axes of each array in a file of so many planes, whose first has so many samples a pixel.

    >>> described_axes(b"ImageJ=1.54\nchannels=2\nframes=3\n", 6, 1)
    [[('T', 3), ('Z', 1), ('C', 2)]]
    """
    if dialect(description) is Dialect.IMAGEJ:
        counts = (_imagej_value(description, key) for key in (b"frames", b"slices", b"channels"))
        return [list(zip("TZC", (max(int(count), 1) if count.isdecimal() else 1 for count in counts), strict=True))]
    if dialect(description) is Dialect.OME:
        return [_ome_axes(tag, samples) for tag in re.findall(rb"<(?:\w{1,9}:)?Pixels\s[^<>]*>", description)]
    fields = _json(description)
    axes: list[tuple[str, int]] = []
    shape, letters = fields.get("shape"), str(fields.get("axes", ""))
    for length in shape[:64] if isinstance(shape, list) else ():
        if isinstance(length, int) and length > 0 and math.prod(length for _, length in axes) < planes:
            axes.append((letters[len(axes) : len(axes) + 1], length))
    return [axes]


def _ome_axes(tag: bytes, samples: int) -> Axes:
    sizes = {letter.decode(): int(size) for letter, size in re.findall(rb"Size([CZT])=.([1-9]\d{0,8})", tag)}
    sizes["C"] = max(sizes.get("C", 1) // max(samples, 1), 1)  # red, green and blue count as three, in one plane
    order = re.search(rb"DimensionOrder=.XY([CZT]{3})", tag)
    return [(letter, sizes.get(letter, 1)) for letter in reversed(order[1].decode() if order else "CZT")]


def imagej_unit(description: bytes) -> float | None:
    """The metres in the unit of length that an ImageJ description gives to the resolution, if it is a common one."""
    return _METRES.get(_imagej_value(description, b"unit")) if dialect(description) is Dialect.IMAGEJ else None


def imagej_without_axes(description: bytes) -> bytes:
    r"""The description of one plane of a stack.

    >>> imagej_without_axes(b"ImageJ=1.54\nimages=5\nslices=5\nunit=um\n")
    b'ImageJ=1.54\nunit=um\n'
    """
    return re.sub(_IMAGEJ_AXES, b"", description)


def _imagej_value(description: bytes, key: bytes) -> str:
    found = re.search(rb"(?m)^%s=([^\n\0]{1,18})" % key, description)
    return found[1].decode("latin-1").strip().lower() if found else ""


def _json(description: bytes) -> dict:
    if not description.startswith(b"{") or b'"shape"' not in description or len(description) > _MAX_JSON:
        return {}
    try:
        return json.loads(description.rstrip(b"\0"))
    except (ValueError, RecursionError):
        return {}
