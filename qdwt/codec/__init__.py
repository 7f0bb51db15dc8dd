"""The .qdw image codec. docs/format.md defines the files."""

from qdwt.codec.container import MAGIC, DecodeError, Header, read_header
from qdwt.codec.decoder import decode
from qdwt.codec.encoder import DEFAULT_QUALITY, encode
from qdwt.codec.pillow import register_pillow

__all__ = ["DEFAULT_QUALITY", "MAGIC", "DecodeError", "Header", "decode", "encode", "read_header", "register_pillow"]
