"""TIFF: one picture or a stack of planes, with every tag that still holds after the pixels have changed."""

from qdwt.images.tiff.reading import all_planes, read, read_planes
from qdwt.images.tiff.stowing import restore_tiff_tags, stow_tiff_tags
from qdwt.images.tiff.writing import write, write_stack

__all__ = ["all_planes", "read", "read_planes", "restore_tiff_tags", "stow_tiff_tags", "write", "write_stack"]
