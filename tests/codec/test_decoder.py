import struct
import tracemalloc
import zlib
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from qdwt.codec import DecodeError, decode, encode, read_header
from qdwt.codec.container import pack, unpack


def sealed(body):
    return bytes(body) + struct.pack("<I", zlib.crc32(body))


def resized(data, shape):
    contents = unpack(data)
    return pack(contents._replace(header=replace(contents.header, shape=shape)))


@pytest.mark.parametrize("reduce", [1, 2, 3, 9])
def test_a_preview_resembles_the_shrunk_picture(photo, reduce):
    pixels = np.dstack([photo, photo[::-1, :, 0]])
    preview = decode(encode(pixels, quality=90), reduce=reduce)
    expected = np.dstack([Image.fromarray(pixels[..., c]).reduce(2**reduce) for c in range(4)])
    assert (preview.shape, preview.dtype) == (expected.shape, np.uint8)
    assert np.abs(preview[..., 3].astype(int) - expected[..., 3]).max() <= 1
    assert np.sqrt(np.mean((preview.astype(int) - expected) ** 2)) < 9


def test_a_preview_needs_only_the_start_of_the_stream(photo):
    contents = unpack(data := encode(photo))
    cut = pack(contents._replace(stream=contents.stream[: len(contents.stream) // 8 * 4]))
    assert np.array_equal(decode(cut, reduce=2), decode(data, reduce=2))
    with pytest.raises(DecodeError, match="coefficients are damaged"):
        decode(cut)


def test_every_truncation_and_every_changed_byte_is_noticed(samples):
    data = samples["rgba"]
    for n in range(1, len(data)):
        with pytest.raises(DecodeError, match="truncated"):
            decode(data[:n])
        with pytest.raises(DecodeError, match=r"damaged|not a \.qdw"):
            decode(data[:n] + bytes([data[n] ^ 1 << n % 8]) + data[n + 1 :])


@pytest.mark.parametrize("function", [decode, read_header])
def test_errors_name_their_cause(samples, function):
    data = samples["rgb"]
    for bad, cause in [
        (b"", "empty"),
        (b"\x89PNG\r\n\x1a\n" + bytes(50), "not a .qdw file"),
        (data + b"\0", "extra bytes"),
        (data[:-1] + bytes([data[-1] ^ 1]), "checksum"),
        (data[:4] + b"\2", "version 2.*newer"),
        (sealed(data[:5] + b"\7" + data[6:-4]), "bank 7"),
        (sealed(data[:6] + b"\7" + data[7:-4]), "model 7"),
        (sealed(data[:7] + b"\4" + data[8:-4]), "layout 4"),
        (resized(data, (0, 5, 3)), "5×0 pixels"),
        (resized(data, (2**40, 1, 3)), "claims"),
    ]:
        with pytest.raises(DecodeError, match=cause):
            function(bad)
    with pytest.raises(TypeError, match="read_bytes"):
        function("a.qdw")


def test_a_false_size_takes_no_memory(samples):
    decode(samples["rgb"])  # loads the model
    tracemalloc.start()
    try:
        with pytest.raises(DecodeError, match="max_pixels=200000000"):
            decode(resized(samples["rgb"], (60_000, 60_000, 3)))
        with pytest.raises(DecodeError, match="damaged"):
            decode(resized(samples["rgb"], (14_000, 14_000, 3)))
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_max_pixels_is_inclusive(samples):
    header = read_header(samples["rgb"])
    assert decode(samples["rgb"], max_pixels=header.height * header.width).shape == header.shape
    with pytest.raises(DecodeError, match="max_pixels"):
        decode(samples["rgb"], max_pixels=header.height * header.width - 1)


def test_sections_cannot_inflate_beyond_their_limits(samples):
    contents = unpack(samples["rgba"])
    for size in (10, 10**6):
        with pytest.raises(DecodeError, match="alpha channel"):
            decode(pack(contents._replace(alpha=zlib.compress(bytes(size)))))
    with pytest.raises(DecodeError, match="EXIF"):
        read_header(pack(contents._replace(header=replace(contents.header, exif=bytes(2**25 + 1)))))


@pytest.mark.filterwarnings("error")
def test_fuzzed_files_with_valid_checksums(samples):
    rng, decoded = np.random.default_rng(0), 0
    for attempt in range(400):
        body = bytearray(samples[rng.choice(["rgba", "grey16", "pixel"])][:-4])
        start = rng.integers(5, 32 if attempt % 2 else len(body))
        for position in range(start, min(start + rng.choice([1, 1, 2, 40]), len(body))):
            body[position] = rng.choice([0, 255, rng.integers(256)])
        try:
            pixels = decode(sealed(body))
        except DecodeError:
            continue
        assert pixels.shape == read_header(sealed(body)).shape
        decoded += 1
    assert 20 < decoded < 300


@pytest.mark.parametrize(
    ("options", "error"), [({"reduce": -1}, ValueError), ({"reduce": 0.5}, TypeError), ({"max_pixels": 0}, ValueError)]
)
def test_bad_arguments(samples, options, error):
    with pytest.raises(error, match=next(iter(options))):
        decode(samples["pixel"], **options)
