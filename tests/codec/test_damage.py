"""A file that is not whole and valid raises DecodeError, soon and in little memory."""

import os
import subprocess
import sys
import tracemalloc
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from codec.fuzz import fuzz, sealed

from qdwt.codec import DecodeError, decode, read_header
from qdwt.codec.container import pack, unpack
from qdwt.codec.deflated import pack_numbers


def resized(data, shape):
    contents = unpack(data)
    return pack(contents._replace(header=replace(contents.header, shape=shape)))


@pytest.mark.parametrize("name", ["rgba", "areas", "webp"])
def test_every_truncation_and_every_changed_byte_is_noticed(samples, name):
    data = samples[name]
    for n in range(1, len(data)):
        with pytest.raises(DecodeError, match="truncated"):
            decode(data[:n])
        with pytest.raises(DecodeError, match=r"damaged|not a \.qdw"):
            decode(data[:n] + bytes([data[n] ^ 1 << n % 8]) + data[n + 1 :])


@pytest.mark.parametrize("function", [decode, read_header])
@pytest.mark.parametrize("name", ["rgb", "edges"])
def test_errors_name_their_cause(samples, function, name):
    data = samples[name]
    for bad, cause in [
        (b"", "empty"),
        (b"\x89PNG\r\n\x1a\n" + bytes(50), "not a .qdw file"),
        (data + b"\0", "extra bytes"),
        (data[:-1] + bytes([data[-1] ^ 1]), "checksum"),
        (data[:4] + b"\4", "version 4.*newer"),
        (sealed(data[:5] + b"\7" + data[6:-4]), "bank 7"),
        (sealed(data[:6] + b"\7" + data[7:-4]), "model 7"),
        (sealed(data[:7] + b"\4" + data[8:-4]), "layout 4"),
        (sealed(data[:5] + b"\0" + data[6:-4]), "bank 0|sections of a lossy"),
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
        for name in ("deflate", "webp"):
            with pytest.raises(DecodeError, match="damaged"):
                decode(resized(samples[name], (14_000, 14_000, 3)))
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()


def test_sections_cannot_inflate_beyond_their_limits(samples):
    contents = unpack(samples["rgba"])
    for size in (10, 10**6):
        with pytest.raises(DecodeError, match="alpha channel"):
            decode(pack(contents._replace(alpha=zlib.compress(bytes(size)))))
    with pytest.raises(DecodeError, match="EXIF"):
        read_header(pack(contents._replace(header=replace(contents.header, exif=bytes(2**25 + 1)))))


@pytest.mark.parametrize(
    ("part", "numbers"),
    [
        ("areas", []),
        ("areas", [2, 9, 9, 9]),  # a colour short
        ("areas", [1, 9, 9, 256]),
        ("areas", [0, 5]),  # half a corner
        ("areas", [0, 10**6, 1]),  # outside the picture
        ("areas", [0, 2**32 - 1, 2**32 - 1, 1, 1]),
        ("areas", [0, 5, 257]),
        ("areas", [0, 5, 2]),  # a label without a colour
        ("areas", [0] * 10**5),
        ("edges", [4]),
        ("edges", [4, 0, 1]),  # a term for one side of one colour
        ("edges", [0, 0, *[1] * 12]),
        ("edges", [65, 0, *[1] * 12]),
        ("edges", [4, 256, *[1] * 12]),
        ("edges", [4, 0, *[1] * 12000]),
    ],
    ids=lambda value: str(value)[:24],
)
def test_invalid_areas_and_edges(samples, part, numbers):
    data = pack(unpack(samples["areas"])._replace(**{part: pack_numbers(np.array(numbers))}))
    with pytest.raises(DecodeError, match="map of areas" if part == "areas" else "edge correction"):
        decode(data)


def test_crossed_limits(samples):
    contents = unpack(samples["areas"])
    with pytest.raises(DecodeError, match="from 200 to 100"):
        read_header(pack(contents._replace(rendering=contents.rendering._replace(limits=(200, 100)))))


@pytest.mark.parametrize("name", ["deflate", "webp", "jpeg-xl"])
def test_exact_data_must_be_whole_and_match_the_header(samples, name):
    contents = unpack(samples[name])
    header = contents.header
    for bad in [
        pack(contents._replace(stream=b"")),
        pack(contents._replace(stream=contents.stream[: len(contents.stream) // 2])),
        pack(contents._replace(header=replace(header, bit_depth=24 - header.bit_depth))),
        resized(samples[name], (header.height + 1, *header.shape[1:])),
        resized(samples[name], (header.height, header.width - 1, header.channels)),
    ]:
        with pytest.raises(DecodeError, match="picture is damaged"):
            decode(bad)


@pytest.mark.filterwarnings("error")
@pytest.mark.usefixtures("instruction_set")
def test_fuzzed_files_with_valid_checksums():
    assert 10 < fuzz(120, seed=0) < 100


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_fuzzing_under_caps_on_time_and_memory():
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, Path(__file__).with_name("fuzz.py"), "3000", "1"], env=environment, check=True)
