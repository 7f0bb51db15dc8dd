"""The dual lowpass against known filters, and the joint optimisation."""

import itertools

import numpy as np
import pytest

from qdwt.banks import lowpass_condition, shift_cancellation
from qdwt.banks.biorthogonal import (
    algorithm_1,
    check_ranks,
    joint_lowpass,
    null_lowpass,
    shearlet_amplitudes,
    smoothest_dual_lowpass,
    with_phases,
)
from qdwt.banks.geometry import grid

pytest.importorskip("cvxpy")


def spline_pair(n):
    """Cohen, Daubechies and Feauveau's pair with 5 and 3 vanishing moments, without their half-sample delay."""
    cosine = np.cos(np.pi * np.fft.fftfreq(n))
    y = 1 - cosine**2
    return cosine**5 * (1 + 4 * y + 10 * y**2 + 20 * y**3), cosine**3


def error(m0, truth, penalty):
    return np.linalg.norm(smoothest_dual_lowpass(m0, penalty=penalty, pinned=False) - truth) / np.linalg.norm(truth)


def test_the_true_pair_meets_the_identity_condition():
    m0, truth = spline_pair(32)
    np.testing.assert_allclose(m0 * truth + np.roll(m0 * truth, 16), 1, atol=1e-12)


@pytest.mark.parametrize("n", [32, 64])
def test_the_1d_solution_is_near_the_truth_but_more_spread_out(n):
    m0, truth = spline_pair(n)
    assert error(m0, truth, 1) < 0.2 < error(m0, truth, 0)
    delayed = smoothest_dual_lowpass(m0, penalty=1, pinned=False) * np.exp(-1j * np.pi * np.fft.fftfreq(n))
    outer_taps = np.fft.ifft(delayed)[3:7].real  # the true filter has only the taps -1 to 2
    assert 0.01 < abs(outer_taps).max() < 0.1


@pytest.mark.parametrize("n", [32, 64])
def test_in_2d_the_weighted_penalty_beats_the_plain_one(n):
    m0, truth = (np.outer(m, m) for m in spline_pair(n))
    assert error(m0, truth, 600 * np.hypot(*grid((n, n))) ** 2) < 0.06 < error(m0, truth, 1) < 0.25


def roughness(x):
    return sum((abs(np.roll(x, 1, i) - x) ** 2).sum() * (n / (2 * np.pi)) ** 2 for i, n in enumerate(x.shape))


def test_the_relaxation_is_tight_for_the_papers_input_and_completes_to_a_basis():
    duals = check_ranks(with_phases(shearlet_amplitudes((12, 16)))).duals
    found = joint_lowpass(null_lowpass(duals))
    assert -1e-12 < found.gap < 1e-4
    bank = algorithm_1(duals, dual_lowpass=found.dual_lowpass)
    np.testing.assert_allclose(bank.synthesis[0], found.lowpass, atol=1e-10)
    assert max(lowpass_condition(bank), shift_cancellation(bank)) < 1e-12


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_no_choice_of_c_beats_the_bound(seed, imaginary):
    m0 = np.random.default_rng(seed).normal(size=(6, 2)) @ (1, imaginary)
    found = joint_lowpass(m0)
    choices = itertools.product([1], *[np.exp(2j * np.pi * np.arange(8) / 8)] * 2)
    best = min(roughness(smoothest_dual_lowpass(m0 * np.tile(c, 2))) for c in choices)
    assert found.bound <= min(best, found.objective) * (1 + 1e-9)
    assert found.objective <= best * 1.01
    product = found.lowpass * found.dual_lowpass.conj()
    np.testing.assert_allclose(product[:3] + product[3:], 1)


def test_a_large_grid_is_refused_with_the_limit():
    with pytest.raises(ValueError, match=r"at most 576 points.*got \(32, 32\)"):
        joint_lowpass(np.ones((32, 32)))
