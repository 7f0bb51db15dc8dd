"""The script that derives the compact wavelets, and what it measures them by."""

import numpy as np
import pytest
import torch
from PIL import Image

import qdwt
from datasets.synthetic import dead_leaves
from qdwt.banks import Compact, CompactComplex
from qdwt.banks.compact_lattice import anchor_at, lattice_taps, named_anchor
from qdwt.banks.mirror_lattice import MirrorLattice
from scripts.benchmark_restoration import transforms
from scripts.design_compact import __main__ as design_compact
from scripts.design_compact import complex_search, complex_training, measures, real_search, rounding
from scripts.design_compact.mirror_parameters import FIRST_SIZE, STAGE_SIZE, grown, mirror_taps

COMPLEX_TAPS = torch.tensor(CompactComplex().taps.copy())


def is_tight(taps):
    taps, x = torch.as_tensor(taps), torch.rand(1, 40, 40, dtype=torch.float64)
    back = torch.conv_transpose2d(torch.conv2d(x, taps[:, None], stride=2), taps[:, None], stride=2)
    return bool((back - x)[0, 12:-12, 12:-12].abs().max() < 1e-13)


def test_any_parameters_give_a_tight_mirror_lattice_that_can_grow():
    parameters = torch.randn(FIRST_SIZE + 4 * STAGE_SIZE, dtype=torch.float64)
    taps = mirror_taps(parameters)
    assert is_tight(taps)
    torch.testing.assert_close(mirror_taps(grown(parameters, 2)), torch.nn.functional.pad(taps, (2,) * 4))


def test_the_training_sees_the_transform_of_the_layers():
    x = torch.rand(2, 32, 32, dtype=torch.float64)
    transform = complex_training.periodic_transform(COMPLEX_TAPS, 32)
    low, bands = transform.forward(x)
    torch.testing.assert_close(transform.inverse(low, bands), x)
    layers = qdwt.decompose(x.roll((-90, -90), (1, 2)), 4, "compact-complex")  # theirs start 6 × 15 pixels earlier
    torch.testing.assert_close(bands[-1], layers.bands[-1])


def test_the_training_sees_the_benchmarks_shift_variation():
    ours = transforms.shift_variations(measures.impulse_energies(COMPLEX_TAPS, 4, 48))
    theirs = transforms.shift_variations(transforms.impulse_energies(transforms.ours("compact-complex"), 48))
    torch.testing.assert_close(ours.float(), theirs, atol=1e-4, rtol=0)


def test_the_complex_frame_varies_by_at_most_a_fifth_under_shifts():
    assert transforms.shift_variation(measures.impulse_energies(COMPLEX_TAPS, 4, 256)) < 0.2


def test_the_error_of_rounding_is_that_of_a_known_gain():
    errors = rounding.round_trip_errors(np.stack([Compact().taps, 1.1 * Compact().taps]))
    assert errors == pytest.approx([0, 0.21**2 * (rounding.MEAN**2 + rounding.DEVIATION**2)])


@pytest.mark.slow
@pytest.mark.parametrize("options", [[], ["--search"]])
def test_the_real_design_is_tight(options, tmp_path, monkeypatch):
    for name, value in {"STARTS": 2, "FITTING_STEPS": 5, "POLISHED": 1, "POLISHING_STEPS": 10}.items():
        monkeypatch.setattr(real_search, name, value)
    monkeypatch.setattr(rounding, "TRIALS", 20)
    design_compact.main(["real", "-o", str(tmp_path / "real.npz"), *options])
    taps = lattice_taps(np.zeros(84), np, anchor_at(np.load(tmp_path / "real.npz")["bases"]))
    assert is_tight(taps)
    assert (abs(taps - lattice_taps(np.zeros(84), np, named_anchor())).max() < 0.2) == (not options)


@pytest.mark.slow
def test_the_complex_training_resumes_where_it_stopped(tmp_path, monkeypatch):
    (photos := tmp_path / "photos").mkdir()
    Image.fromarray((255 * dead_leaves((96, 96), grey=True)).astype(np.uint8)).save(photos / "a.png")
    for name, value in {"POPULATION": 4, "SURVIVORS": 2, "GENERATIONS": 1, "STEPS": 2}.items():
        monkeypatch.setattr(complex_search, name, value)
    for name, value in {"CROP": 32, "BATCH": 1, "POLISHING_STEPS": 2}.items():
        monkeypatch.setattr(complex_training, name, value)
    monkeypatch.setattr(design_compact, "CHECKPOINT_STEPS", 1)

    results = []
    for options in (["--search"], []):  # the second run finds the checkpoint of the last step, and takes that again
        paths = [str(photos), "-o", str(tmp_path / "complex.npz"), "--checkpoint", str(tmp_path / "state.npz")]
        design_compact.main(["complex", *paths, "--steps", "2", *options])
        with np.load(tmp_path / "complex.npz") as stored:
            results.append(MirrorLattice(*(stored[name] for name in MirrorLattice._fields)).taps())
    np.testing.assert_allclose(*results, atol=1e-6)
    assert is_tight(results[0])
