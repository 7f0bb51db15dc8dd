"""PNG, chunk by chunk."""

from qdwt.images.png.pixels import SIGNATURE, read, write

__all__ = ["SIGNATURE", "read", "write"]
