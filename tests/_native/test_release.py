"""Giving memory back."""

import mmap
import platform
from pathlib import Path

import numpy as np
import pytest

import qdwt
from qdwt._native import release_all

STATUS = Path("/proc/self/statm")


def test_the_scratch_memory_of_every_extension_is_freed():
    from qdwt.codec import native
    from qdwt.denoising import convolution

    pixels = np.random.default_rng(0).integers(0, 256, (64, 64), np.uint8)
    release_all()
    qdwt.decode(qdwt.encode(pixels, quality=20))
    qdwt.denoise(pixels.astype(np.float32), 20)
    extensions = native.extension, convolution.extension
    held = sum(extension.last_scratch() for extension in extensions)
    if not held:
        pytest.skip("the extensions are not built")
    assert release_all() >= held
    assert [extension.release() for extension in extensions] == [0, 0]


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc" or not STATUS.exists(), reason="it reads glibc's heap on Linux")
def test_freed_memory_goes_back_to_the_system():
    def resident():
        return int(STATUS.read_text().split()[1]) * mmap.PAGESIZE

    blocks = [np.ones(100_000, np.uint8) for _ in range(500)]  # too small to be mapped one by one
    kept = blocks[::25]  # the heap cannot simply shrink past these
    del blocks
    before = resident()
    release_all()
    assert before - resident() > 30e6
    assert all(block.all() for block in kept)
