"""The named records of version 3."""

import io
import zlib

import numpy as np
import pytest
from PIL import Image

from qdwt.codec import DecodeError, container, encode, read_header, register_pillow

PIXELS = np.arange(6, dtype=np.uint8).reshape(2, 3)


def test_only_records_need_version_3():
    records = {"xmp": b"<a/>", "empty": b"", "x" * 255: bytes(range(256)) * 300}
    header = read_header(encode(PIXELS, metadata=records))
    assert (header.version, header.metadata) == (3, records)
    assert encode(PIXELS, metadata={}) == encode(PIXELS)
    assert read_header(encode(PIXELS)).version == 2


@pytest.mark.parametrize(
    ("metadata", "error", "message"),
    [
        (b"<a/>", TypeError, "dict of names"),
        ({"title": "text"}, TypeError, "encode text first"),
        ({"": b""}, ValueError, "printable ASCII"),
        ({"é": b""}, ValueError, "printable ASCII"),
        ({"a": bytes(2**25)}, ValueError, "at most 33554432"),
        ({str(number): b"" for number in range(4097)}, ValueError, "at most 4096"),
    ],
)
def test_bad_records_are_refused(metadata, error, message):
    with pytest.raises(error, match=message):
        encode(PIXELS, metadata=metadata)


@pytest.mark.parametrize(
    "listed",
    [b"", b"\1\0\0", b"\1\2\0\0\0ab", b"\1\0\0\0\0a" * 2, b"\0\0\0\0\0", b"\1\0\0\0\0\x1b", b"\1\xff\xff\xff\xffa"],
)
def test_a_damaged_list_of_records_is_refused(listed, monkeypatch):
    contents = container.unpack(encode(PIXELS, metadata={"a": b""}))
    monkeypatch.setattr(container, "pack_records", lambda records: listed)
    data = container.pack(contents)
    assert zlib.compress(listed, 9) in data
    with pytest.raises(DecodeError, match="metadata is damaged"):
        read_header(data)


def test_pillow_keeps_xmp():
    register_pillow()
    Image.fromarray(PIXELS).save(first := io.BytesIO(), "QDW", xmp="<é/>")
    Image.open(first).save(second := io.BytesIO(), "QDW")
    assert Image.open(second).info["xmp"] == "<é/>".encode()
