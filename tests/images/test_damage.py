"""Damaged and hostile structures end at once, in a picture or in a refusal."""

import struct
import zlib

import numpy as np
import pytest
import tifffile
from images import fuzz
from images.handmade import chunk, handmade_png

from qdwt.images import limits, read_picture, read_planes, write_planes
from qdwt.images.palette import Palette

PIXEL = {256: 1, 257: 1, 258: 8, 262: 1, 273: 8, 279: 1}
HEADER = b"II*\0\x0a\0\0\0\x2a\0"  # the one sample lies at 8, and the first directory at 10


def directory(following, *rows, **changes):
    """A page of one pixel, with further rows (tag, type, count, field)."""
    numbers = PIXEL | {int(tag.removeprefix("tag")): value for tag, value in changes.items()}
    rows = sorted([*((tag, 4, 1, value) for tag, value in numbers.items()), *rows])
    table = b"".join(struct.pack("<HHII", *row) for row in rows)
    return struct.pack("<H", len(rows)) + table + struct.pack("<I", following)


def chain(pages, last, *rows):
    size = len(directory(0, *rows))
    links = [*(10 + size * index for index in range(1, pages)), last]
    return HEADER + b"".join(directory(link, *rows) for link in links)


def png(*chunks):
    return handmade_png(1, 1, 8, 0, [b"\x2a"], *chunks)


@pytest.fixture
def file(tmp_path):
    def file(data):
        (tmp_path / "in").write_bytes(data)
        return tmp_path / "in"

    return file


@pytest.mark.parametrize("pages", [1, 2, 150])
@pytest.mark.parametrize(("last", "damage"), [(10, "its pages form a loop"), (10**6, "its list of pages breaks off")])
def test_each_page_of_a_broken_chain_comes_out_once(file, tmp_path, pages, last, damage):
    notes = write_planes(tmp_path / "out.tif", read_planes(file(chain(pages, last))))
    assert notes == [f"{damage} after page {pages}"]
    assert tifffile.imread(tmp_path / "out.tif", key=slice(None)).ravel().tolist() == [42] * pages


@pytest.mark.parametrize(
    ("row", "note"),
    [
        ((34665, 4, 1, 10), "the damaged tag 34665"),  # the EXIF directory is the page itself
        ((34853, 4, 1, 10**6), "the damaged tag 34853"),
        ((270, 2, 2**32 - 1, 8), "the damaged tag 270"),
        ((305, 99, 1, 0), "the damaged tag 305"),
        ((330, 4, 1, 10), "1 reduced copy"),
        ((65000, 13, 1, 10), "the directory under tag 65000"),
    ],
)
def test_a_damaged_tag_does_not_cost_the_picture(file, tmp_path, row, note):
    assert note in write_planes(tmp_path / "out.tif", read_planes(file(chain(1, 0, row))))[0]
    assert tifffile.imread(tmp_path / "out.tif").tolist() == [[42]]


def test_the_stated_limits_are_above_what_users_bring():
    assert (limits.MAX_PLANES, limits.MAX_METADATA, limits.MAX_TAGS) == (1_000_000, 256 << 20, 4096)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (chain(101, 0), "limit of 100 pages"),
        (
            HEADER + directory(0, (270, 2, 20, 100), tag273=120) + b"ImageJ=1\nimages=101\0" + bytes(101),
            "limit of 100 pages",
        ),
        (chain(1, 0, (270, 2, 2**20 + 1, 0)) + bytes(2**20), "metadata is over the limit of 1 MB"),
        (chain(1, 0, *[(65000, 1, 2**19, 0)] * 3) + bytes(2**19), "metadata is over the limit of 1 MB"),
        (chain(99, 0, (270, 2, 2**16, 0)) + bytes(2**16), "metadata is over the limit of 1 MB"),
        (chain(1, 0, *[(65000, 1, 1, 0)] * 4096), "4,102 tags, which is over the limit of 4,096"),
        (HEADER + directory(0, tag256=1000, tag257=1000, tag277=65535), "in 65535 channels is over the limit"),
        (HEADER + directory(0, tag322=2**16, tag323=2**16), "65536x65536 pixels is over the limit"),
        (HEADER + directory(0, tag257=9, tag278=1), "does not say where all its pixels lie"),
        (png(chunk(b"tEXt", bytes(2**20 + 1))), "metadata is over the limit"),
        (png(chunk(b"iCCP", b"a\0\0" + zlib.compress(bytes(2**21)))), "metadata is over the limit"),
        (png(*[chunk(b"tEXt", b"")] * 5000), "metadata is over the limit"),
        (png(b"\x7f\xff\xff\xfftEXt"), "truncated"),
        (b"GIF89a\1\0\1\0\0\0\0!\xf9\4\x08\0\0\0\0,\0\0\0\0\xff\xff\xff\xff\0\2\2D\1\0;", "exceeds limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_over_a_limit_is_refused(file, monkeypatch, data, message):
    monkeypatch.setattr(limits, "MAX_PLANES", 100)
    monkeypatch.setattr(limits, "MAX_METADATA", 2**20)
    with pytest.raises(ValueError, match=message):
        read_planes(file(data))


def test_directories_that_overlap_are_refused(file):
    """Every twelfth byte starts a table of 4096 rows, whose link leads to the next."""
    rows = (struct.pack("<I6xH", max(22 + 12 * (index - 4096), 0), 4096) for index in range(4200))
    with pytest.raises(ValueError, match="directories overlap"):
        read_picture(file(HEADER + struct.pack("<H", 4096) + b"".join(rows)))


def test_a_loop_in_an_exif_block_ends(file, tmp_path):
    block = HEADER + directory(10, (34665, 4, 1, 10), (274, 3, 1, 6))
    picture = read_picture(file(png(chunk(b"eXIf", block))))
    assert write_planes(tmp_path / "out.tif", picture) == ["dropped the damaged EXIF tag 34665"]
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), [[42]])


@pytest.mark.parametrize("seeds", [range(100), pytest.param(range(100, 2000), marks=pytest.mark.slow)], ids=str)
def test_random_damage(tmp_path, seeds):
    read = sum(fuzz.within_caps(fuzz.damaged(seed), tmp_path)[0] for seed in seeds)
    assert 0.3 * len(seeds) < read < 0.9 * len(seeds)


def test_an_empty_palette_is_refused():
    empty, zeros = Palette.from_bytes(b""), np.zeros((2, 2), np.uint8)
    with pytest.raises(ValueError, match="no colours"):
        empty.look_up(zeros)
    with pytest.raises(ValueError, match="does not match"):
        empty.indices(zeros)
