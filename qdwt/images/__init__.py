"""Image files to arrays and back, with everything that decides how they look and what they measure."""

from qdwt.images.files import (
    ARRAY_SUFFIXES,
    READ_SUFFIXES,
    SUFFIXES,
    as_shown,
    planes_of,
    read_picture,
    read_planes,
    write_picture,
    write_planes,
)
from qdwt.images.fitting import Feature, fit
from qdwt.images.limits import MAX_PIXELS, check_size
from qdwt.images.orientation import upright
from qdwt.images.picture import Picture
from qdwt.images.samples import from_values, to_float, to_integer, to_values
from qdwt.images.stack import Stack
from qdwt.images.tiff import restore_tiff_tags, stow_tiff_tags

__all__ = [
    "ARRAY_SUFFIXES",
    "MAX_PIXELS",
    "READ_SUFFIXES",
    "SUFFIXES",
    "Feature",
    "Picture",
    "Stack",
    "as_shown",
    "check_size",
    "fit",
    "from_values",
    "planes_of",
    "read_picture",
    "read_planes",
    "restore_tiff_tags",
    "stow_tiff_tags",
    "to_float",
    "to_integer",
    "to_values",
    "upright",
    "write_picture",
    "write_planes",
]
