"""The scripts that draw, train and judge banks, at small sizes."""

import re

import numpy as np
import pytest
import torch
from PIL import Image

import qdwt
from datasets.synthetic import dead_leaves
from qdwt.banks import ComplexFrame, shift_cancellation
from qdwt.banks.learned import Learned, load_basis, tuned
from scripts import train_tuned, tune_complex
from scripts.benchmark_restoration import __main__ as benchmark_restoration
from scripts.benchmark_restoration import tasks, transforms
from scripts.paper_figures import __main__ as paper_figures
from scripts.paper_figures import algorithm, wavelets


def leaves(side, seed):
    return (255 * dead_leaves((side, side), grey=True, seed=seed)).astype(np.uint8)


@pytest.fixture
def photos(tmp_path):
    (tmp_path / "photos").mkdir()
    for seed in range(2):
        Image.fromarray(leaves(192, seed)).save(tmp_path / "photos" / f"{seed}.png")
    return str(tmp_path / "photos")


def test_the_figure_of_the_boundaries_marks_a_singular_corner_and_a_regular_edge(tmp_path):
    pytest.importorskip("matplotlib")
    paper_figures.main([str(tmp_path), "boundary-classes"])
    assert [path.name for path in tmp_path.iterdir()] == ["boundary-classes.png"]
    red, green, blue = np.asarray(Image.open(tmp_path / "boundary-classes.png").convert("RGB")).transpose(2, 0, 1)
    singular, regular = ((red > 240) & (blue < 20) & tone for tone in (green < 20, green > 200))
    (top, left), (_, right) = np.argwhere(singular).min(0), np.argwhere(singular).max(0)
    assert singular[top + 2, left + 10]
    assert regular[top + 2, (3 * left + right) // 4]  # at ω2 = -π/2


def test_the_figures_print_the_numbers_of_the_manual(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    pytest.importorskip("pywt")
    paper_figures.main([str(tmp_path), "recovered-1d"])
    assert float(re.search(r"relative error (\S+)", capsys.readouterr().out)[1]) == pytest.approx(0.18, abs=0.005)


@pytest.mark.slow
def test_every_figure_can_be_drawn(tmp_path, monkeypatch):
    for module in ("matplotlib", "pywt", "cvxpy"):
        pytest.importorskip(module)
    monkeypatch.setattr(algorithm, "SHAPE", (64, 64))
    names = sorted(set(paper_figures.FIGURES) - {"conditioning", "joint-lowpass"})
    paper_figures.main([str(tmp_path), *names])
    assert all(np.std(Image.open(tmp_path / f"{name}.png").convert("L")) > 10 for name in names)


def test_the_lanczos_bounds_are_those_of_the_dense_matrix():
    rows = qdwt.decompose(torch.eye(256, dtype=torch.float64).reshape(256, 16, 16), 3, "biorthogonal").flatten()
    assert wavelets.riesz_bounds(16, 3) == pytest.approx(torch.linalg.svdvals(rows)[[-1, 0]].numpy() ** 2, rel=5e-3)


def test_training_gives_an_exact_basis_in_which_its_pictures_are_sparser(photos, tmp_path, monkeypatch):
    start = tuned().kernels + np.random.default_rng(0).normal(0, 0.004, tuned().kernels.shape)
    monkeypatch.setattr(train_tuned, "starting_kernels", lambda: start)
    monkeypatch.setattr(train_tuned, "CROP", 32)
    train_tuned.main([photos, "-o", str(tmp_path / "tuned.npz"), "--steps", "12"])
    before, after = Learned(tuned().base, start), load_basis(tmp_path / "tuned.npz")
    x = torch.tensor(leaves(64, 5), dtype=torch.float32)
    sums = [sum(band.abs().sum() for band in qdwt.decompose(x, 3, basis).bands) for basis in (before, after)]
    assert sums[1] < 0.95 * sums[0]
    assert shift_cancellation(after.build((16, 24))) < 1e-12


@pytest.mark.slow
def test_training_starts_from_kernels_that_are_nearly_a_basis():
    padded = np.pad(train_tuned.starting_kernels(size=32), ((0, 0), (0, 15), (0, 15)))
    filters = np.fft.fft2(np.roll(padded, (-8, -8), (1, 2)))
    assert qdwt.banks.frame_bounds(qdwt.FilterBank(filters, filters, "quincunx")) == pytest.approx((1, 1), abs=0.1)


def test_impulses_tell_each_bands_noise_and_shift_variation():
    energies = transforms.impulse_energies(transforms.ours("complex"), 64)
    noise = qdwt.decompose(torch.randn(200, 64, 64), 4, "complex")
    for variance, band in zip(transforms.noise_variances(energies), noise.bands, strict=True):
        torch.testing.assert_close(variance.flatten(), band.abs().square().mean((0, 2, 3)), rtol=0.07, atol=0)
    assert transforms.shift_variation(energies) < 0.03
    assert transforms.shift_variation([torch.tensor([[[1.0, 5], [1, 5]], [[1, 5], [5, 5]]])]) == 2


def test_shrinking_scales_a_coefficient_by_the_stated_gain():
    identity = transforms.Transform(lambda x: (x, [x]), lambda low, bands: bands[0])
    shrunk = tasks.shrink(identity, [torch.tensor(4.0)], torch.tensor([0, 0.9, 2j]), 0.5)
    torch.testing.assert_close(shrunk, torch.tensor([0, 0, 1.5j]))


@pytest.mark.slow
def test_the_benchmark_ranks_the_complex_frame_over_the_real_transforms(photos, capsys):
    pytest.importorskip("pytorch_wavelets")
    benchmark_restoration.main([photos, "--side", "64"])
    rows = [line.split("|") for line in capsys.readouterr().out.strip().splitlines()[2:]]
    means = {row[1].strip(): float(row[-3]) for row in rows}
    assert means["separable sym4"] < means["frame"] < means["complex"]
    assert means["separable sym4"] < means["compact"] < 0 < means["compact-complex, symmetric"]


def test_the_search_climbs_to_a_known_peak():
    best = tune_complex.climb(
        ComplexFrame(outer=0.4), lambda design: -abs(design.outer - 0.7) - abs(design.flatness - 2)
    )
    assert best == ComplexFrame(outer=0.7, flatness=2)
