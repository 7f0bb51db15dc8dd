"""The descriptions in which ImageJ, OME and tifffile give a file's axes and calibration."""

import json
import math
import re
from enum import StrEnum

from qdwt.images.density import METRES_PER_INCH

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
