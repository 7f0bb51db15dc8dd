"""The codec in several threads at once."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

from qdwt.codec import decode
from qdwt.codec.blas import single_threaded_blas


def in_passing_thread(function):
    """threadpoolctl ignores the others for as long as a thread that has set a limit lives."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@pytest.fixture
def blas_threads():
    """What gives each BLAS library's number of threads. It starts at 3 in those that have threads."""
    libraries = ThreadpoolController().select(user_api="blas")
    limit = in_passing_thread(lambda: libraries.limit(limits=3))
    if not any(entry["num_threads"] == 3 for entry in libraries.info()):
        pytest.skip("no BLAS here has a pool of threads for the whole process")
    yield lambda: [entry["num_threads"] for entry in libraries.info()]
    in_passing_thread(limit.restore_original_limits)


@pytest.mark.parametrize("first_out", [0, 1])
def test_blas_gets_its_threads_back_whoever_leaves_last(blas_threads, first_out):
    before, limits = blas_threads(), [single_threaded_blas(), single_threaded_blas()]
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        threads = one, other
        for thread, limit in zip(threads, limits, strict=True):
            thread.submit(limit.__enter__).result()
        assert blas_threads() != before
        for i in first_out, 1 - first_out:
            threads[i].submit(limits[i].__exit__, None, None, None).result()
    assert blas_threads() == before


def test_threads_decode_side_by_side_and_leave_blas_as_it_was(samples, blas_threads):
    before = blas_threads()
    with ThreadPoolExecutor(4) as pool:
        pictures = list(pool.map(decode, [samples["rgba"]] * 8))
    assert blas_threads() == before
    assert all(np.array_equal(picture, pictures[0]) for picture in pictures)
