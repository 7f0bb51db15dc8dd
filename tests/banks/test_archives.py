"""`.npz` files whose headers or compression ask for far more memory than their size."""

import io
import tracemalloc
import zipfile

import numpy as np
import pytest

import qdwt
from qdwt.banks import archives
from qdwt.banks.learned import load_basis


def write(path, shape, body, method=zipfile.ZIP_DEFLATED):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "|u1", "fortran_order": False, "shape": shape})
    np.savez(path, version=1, lattice="dyadic")
    with zipfile.ZipFile(path, "a", method) as archive:
        for name in ("analysis", "synthesis", "kernels"):
            archive.writestr(f"{name}.npy", header.getvalue() + body)


@pytest.mark.parametrize("read", [qdwt.FilterBank.load, load_basis])
@pytest.mark.parametrize(
    ("shape", "length", "method", "message"),
    [
        ((7, 1 << 14, 1 << 14), 8, zipfile.ZIP_DEFLATED, "cannot have 8 bytes"),
        ((7, 1024, 1280), 7 * 1024 * 1280, zipfile.ZIP_DEFLATED, "out of proportion"),
        ((7, 2, 2), 28, zipfile.ZIP_BZIP2, "compression method"),
    ],
)
def test_a_small_file_takes_little_memory(read, shape, length, method, message, tmp_path):
    write(tmp_path / "bank.npz", shape, bytes(length), method)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"bank.npz is damaged.*{message}"):
            read(tmp_path / "bank.npz")
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()


def test_the_bank_that_deflates_best_is_within_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "FREE_BYTES", 0)
    bank = qdwt.filter_bank("shannon", (128, 128))
    bank.save(tmp_path / "bank.npz")
    assert (qdwt.FilterBank.load(tmp_path / "bank.npz").analysis == bank.analysis).all()


@pytest.mark.parametrize("array", [np.arange(6.0).reshape(2, 3).T, np.arange(3, dtype=">i2"), np.array("dyadic")])
def test_arrays_are_read_as_numpy_reads_them(array, tmp_path):
    np.savez(tmp_path / "a.npz", array=array)
    with archives.open_archive(tmp_path / "a.npz", "array") as stored:
        np.testing.assert_array_equal(stored["array"], array, strict=True)
