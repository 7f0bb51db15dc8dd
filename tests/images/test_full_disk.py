"""A disk that fills up during the last write. A limit on the size of files cuts a write short in the same way."""

import io
from contextlib import contextmanager

import numpy as np
import pytest

from qdwt._files import atomic_write
from qdwt.images import READ_SUFFIXES, Picture, read_planes, write_picture, write_planes

resource = pytest.importorskip("resource")
PIXELS = np.random.default_rng(0).integers(0, 256, (64, 64, 3), np.uint8)
FORMATS = ".png .jpg .tif .webp .bmp .avif .fits .fits.gz .fits.bz2 .nii .nii.gz .mrc .npy"


@contextmanager
def room_for(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("suffix", [suffix for suffix in FORMATS.split() if suffix in READ_SUFFIXES])
def test_no_format_misses_a_short_write(suffix, tmp_path):
    whole, cut = tmp_path / f"whole{suffix}", tmp_path / f"cut{suffix}"
    for picture in Picture(colour=PIXELS), Picture(colour=PIXELS[..., :1] // 128 * 255, packed_bits=1):
        write_picture(whole, picture)
        for planes in picture, read_planes(whole):
            with pytest.raises(OSError, match="too large"), room_for(whole.stat().st_size - 30):
                write_planes(cut, planes)
            assert list(tmp_path.iterdir()) == [whole]


def test_no_library_can_write_round_the_check(tmp_path):
    with atomic_write(tmp_path / "a") as file, pytest.raises(io.UnsupportedOperation):
        file.fileno()
