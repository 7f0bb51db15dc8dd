"""FITS, through astropy. An output is a copy of its input in which only the science images differ."""

from qdwt.images.fits.reading import SIGNATURE, all_planes, read, read_planes
from qdwt.images.fits.writing import write, write_stack

__all__ = ["SIGNATURE", "all_planes", "read", "read_planes", "write", "write_stack"]
