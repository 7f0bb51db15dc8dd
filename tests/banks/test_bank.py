import contextlib

import numpy as np
import pytest

import qdwt
from qdwt import FilterBank


def test_save_and_load(wavelet, tmp_path):
    bank = qdwt.filter_bank(wavelet, (8, 12))
    bank.save(tmp_path / "bänk")
    loaded = FilterBank.load(tmp_path / "bänk")
    assert [p.name for p in tmp_path.iterdir()] == ["bänk"]
    assert loaded.lattice == bank.lattice
    assert (loaded.analysis == bank.analysis).all()
    assert (loaded.synthesis == bank.synthesis).all()


def test_damage_is_reported_or_harmless(tmp_path):
    file, bank, rng = tmp_path / "bank.npz", qdwt.filter_bank("biorthogonal", (4, 4)), np.random.default_rng(0)
    bank.save(file)
    data = file.read_bytes()
    for length in (0, 10, len(data) // 2, len(data) - 1):
        file.write_bytes(data[:length])
        with pytest.raises(ValueError, match="damaged"):
            FilterBank.load(file)
    for position in rng.integers(len(data), size=300):
        altered = bytearray(data)
        altered[position] ^= 1 << rng.integers(8)
        file.write_bytes(altered)
        with contextlib.suppress(ValueError):
            loaded = FilterBank.load(file)
            assert (loaded.analysis == bank.analysis).all()
            assert (loaded.synthesis == bank.synthesis).all()


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ({"version": 3}, "version 3.*upgrade"),
        ({"pixels": np.zeros(3)}, "not a qdwt filter bank"),
        ({"version": 1, "lattice": "dyadic", "analysis": np.array([{}])}, "pickle"),
        ({"version": 1, "lattice": "dyadic", "analysis": np.full((7, 2, 2), np.nan), "synthesis": 0}, "finite"),
    ],
)
def test_other_files_are_refused(contents, message, tmp_path):
    np.savez(tmp_path / "other.npz", **contents)
    with pytest.raises(ValueError, match=message):
        FilterBank.load(tmp_path / "other.npz")


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def fail(file, **_):
        file.write(b"half")
        raise OSError("disk full")

    (tmp_path / "bank.npz").write_bytes(b"old")
    monkeypatch.setattr(np, "savez_compressed", fail)
    with pytest.raises(OSError, match="disk full"):
        qdwt.filter_bank("frame", (4, 4)).save(tmp_path / "bank.npz")
    assert [p.read_bytes() for p in tmp_path.iterdir()] == [b"old"]
