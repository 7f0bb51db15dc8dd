"""Image files to arrays and back, with everything that decides how they look."""

from qdwt.images.exif import upright
from qdwt.images.files import MAX_PIXELS, SUFFIXES, read_picture, write_picture
from qdwt.images.fitting import Feature, fit
from qdwt.images.picture import Picture, check_size, to_float, to_integer

__all__ = [
    "MAX_PIXELS",
    "SUFFIXES",
    "Feature",
    "Picture",
    "check_size",
    "fit",
    "read_picture",
    "to_float",
    "to_integer",
    "upright",
    "write_picture",
]
