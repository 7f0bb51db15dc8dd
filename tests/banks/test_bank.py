import contextlib
import pickle
from dataclasses import dataclass

import numpy as np
import pytest

import qdwt
from qdwt import FilterBank
from qdwt.banks import ComplexFrame, Design
from qdwt.banks.geometry import ANGLES


def test_save_and_load(wavelet, tmp_path):
    bank = qdwt.filter_bank(wavelet, (8, 12))
    bank.save(tmp_path / "bänk")
    loaded = FilterBank.load(tmp_path / "bänk")
    assert [p.name for p in tmp_path.iterdir()] == ["bänk"]
    assert (loaded.lattice, loaded.is_complex) == (bank.lattice, bank.is_complex)
    assert np.load(tmp_path / "bänk")["version"] == (2 if bank.is_complex else 1)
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


@pytest.mark.parametrize("wavelet", ["frame", "biorthogonal", ComplexFrame(directions=12)])
def test_the_coarser_bank_is_the_design_at_half_the_size(wavelet):
    coarser, built = qdwt.filter_bank(wavelet, (24, 40)).coarser(), qdwt.filter_bank(wavelet, (12, 20))
    assert repr(coarser) == repr(built)
    np.testing.assert_allclose([coarser.analysis, coarser.synthesis], [built.analysis, built.synthesis], atol=1e-8)


def test_a_bank_pickled_before_there_were_complex_ones_is_real():
    bank = qdwt.filter_bank("frame", (4, 4))
    del vars(bank)["is_complex"]
    loaded = pickle.loads(pickle.dumps(bank)).coarser()
    assert (loaded.is_complex, loaded.directions, loaded.angles) == (False, 6, ANGLES)


def test_a_design_that_says_nothing_has_six_real_bands():
    @dataclass(frozen=True)
    class Mine(Design):
        width: float
        lattice = "dyadic"

        def build(self, shape):
            return qdwt.filter_bank("frame", shape)

    assert (Mine(1).is_complex, Mine(1).directions, Mine(1).angles) == (False, 6, ANGLES)
