"""Files put together byte by byte, from their specifications."""

import struct
import zlib


def chunk(kind, body):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def handmade_png(width, height, bits, colour_type, rows, *chunks):
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, bits, colour_type, 0, 0, 0))
    data = chunk(b"IDAT", zlib.compress(b"".join(b"\0" + row for row in rows)))
    return b"\x89PNG\r\n\x1a\n" + header + b"".join(chunks) + data + chunk(b"IEND", b"")


def handmade_tiff(fields, strip):
    """One strip, whose length is even, and a directory with one number for each tag."""
    fields = sorted((fields | {273: 8, 279: len(strip)}).items())
    table = struct.pack("<H", len(fields)) + b"".join(struct.pack("<HHII", tag, 3, 1, value) for tag, value in fields)
    return b"II*\0" + struct.pack("<I", 8 + len(strip)) + strip + table + bytes(4)
