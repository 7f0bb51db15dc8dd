"""Each step of Algorithm 1 alone."""

import itertools

import numpy as np
import pytest
from numpy import pi

from qdwt.banks import filter_bank, identity_summation, lowpass_condition, realness, shift_cancellation
from qdwt.banks.biorthogonal import (
    algorithm_1,
    check_ranks,
    null_lowpass,
    phase_conditions,
    primal_filters,
    regular_lowpass,
    rescale,
    shearlet_amplitudes,
    smoothest_dual_lowpass,
    tensor_lowpass,
    with_phases,
)
from qdwt.banks.geometry import grid
from qdwt.banks.orbits import mirrored, shifted
from qdwt.banks.windows import wedges

SHAPE = (24, 32)
W1, W2 = grid(SHAPE)
TOP = np.maximum(abs(W1), abs(W2))
LINES = np.isclose(np.sin(2 * W1) * np.sin(2 * W2), 0)
AMPLITUDES = shearlet_amplitudes(SHAPE)
DUALS = with_phases(AMPLITUDES)


def residual(bank):
    return max(identity_summation(bank), shift_cancellation(bank))


def matrices(filters):
    return np.stack([shifted(filters, k) for k in range(8)]).transpose(2, 3, 0, 1).conj()


def test_the_input_is_one_wedge_sheared_and_reflected():
    a = shearlet_amplitudes((48, 48), diagonal=1 / 3)
    np.testing.assert_allclose(a[::-1, 13:24, 1:12], a[:, 1:12, 13:24].transpose(0, 2, 1), atol=1e-7)
    columns = np.arange(-12, 7)  # on the row ω1 = 18 steps, a shear by 2/3 moves 12 steps
    np.testing.assert_allclose(a[0, 18, columns + 12], a[1, 18, columns], atol=1e-7)
    np.testing.assert_allclose((AMPLITUDES**2).sum(0)[~LINES], (pi / 2 < TOP)[~LINES], atol=1e-12)


def test_the_phase_conditions_are_the_papers_formulas():
    for rising, falling in itertools.product(itertools.product(range(-2, 2), repeat=2), repeat=2):
        a, b = np.exp(1j * pi / 2 * np.dot(rising, (1, 1))), np.exp(1j * pi / 2 * np.dot(falling, (-1, 1)))
        expected = [not np.isclose(a, 1), not np.isclose(b, 1), not np.allclose([a, b], -1)]
        assert list(phase_conditions([rising, (0, 0), falling, (0, 0), (0, 0), (0, 0)]).values()) == expected


@pytest.mark.parametrize(("duals", "count"), [(DUALS, 16), (DUALS * ~LINES, LINES.sum())])
def test_step_1_repairs_only_the_orbits_that_fail(duals, count):
    report = check_ranks(duals)
    assert report.repaired.sum() == count
    assert not report.repaired[~LINES].any()
    np.testing.assert_array_equal(report.duals[:, ~report.repaired], duals[:, ~report.repaired])
    m = matrices(report.duals)
    assert (np.linalg.matrix_rank(m[..., ::2, :], tol=1e-12) == 3).all()
    assert report.least_singular_value == pytest.approx(np.linalg.svd(m, compute_uv=False).min())
    assert report.least_singular_value == pytest.approx(0.5, abs=1e-3)
    assert not check_ranks(report.duals).repaired.any()
    np.testing.assert_allclose(mirrored(report.duals), report.duals.conj(), atol=1e-12)


def test_step_1_changes_no_more_than_it_must():
    good = check_ranks(DUALS).duals
    spoilt = good.copy()
    spoilt[:, 0, 3] = 0.1
    report = check_ranks(spoilt)
    assert report.repaired.sum() == 8
    np.testing.assert_allclose(report.duals, good, atol=1e-12)


def test_step_1_names_the_condition_and_the_frequencies():
    duals = DUALS.copy()
    duals[0, 1, 2] = 0.3
    with pytest.raises(ValueError, match=r"rank M̃\[even\] = 3 fails at ω = \(π/12, π/8\)\."):
        check_ranks(duals)
    with pytest.raises(ValueError, match="rank M̃ = 6 fails at"):
        check_ranks(DUALS * (np.arange(6) != 1)[:, None, None])


def test_smoothing_across_the_outer_edge_makes_the_system_nearly_singular():
    def least(n):
        w1, w2 = grid((n, n))
        outside = np.maximum(abs(w1), abs(w2)) >= pi / 2
        smooth = wedges(w1, w2, slope=1 / 3, diagonal=0.5, outer=0.5) * outside
        return check_ranks(with_phases(smooth)).least_singular_value

    assert least(192) < 0.6 * least(96)


@pytest.mark.parametrize("name", ["shannon", "orthonormal"])
def test_the_steps_recover_a_known_basis(name):
    filters = filter_bank(name, SHAPE).analysis
    assert not check_ranks(filters[1:]).repaired.any()
    m0 = regular_lowpass(null_lowpass(filters[1:]), dual=filters[0])
    np.testing.assert_allclose(m0, filters[0], atol=1e-12)
    np.testing.assert_allclose(primal_filters(filters), filters, atol=1e-12)


def test_step_3_removes_any_periodic_factor():
    rng = np.random.default_rng(0)
    m0 = null_lowpass(check_ranks(DUALS).duals)
    c = np.tile(rng.uniform(1, 2, (12, 16)) * np.exp(2j * pi * rng.random((12, 16))), (2, 2))
    np.testing.assert_allclose(regular_lowpass(c * m0), regular_lowpass(m0), atol=1e-12)
    np.testing.assert_allclose(regular_lowpass(m0)[pi / 2 - 1e-9 > TOP], 1, atol=1e-12)


@pytest.mark.parametrize("pinned", [False, True])
@pytest.mark.parametrize("shape", [(10,), (6, 8)])
def test_step_4_agrees_with_a_dense_lagrange_system(shape, pinned):
    rng = np.random.default_rng(1)
    m0, penalty = rng.normal(size=(*shape, 2)) @ (1, 1j), rng.random(shape)
    axes, eye = tuple(range(len(shape))), np.eye(m0.size).reshape(*shape, -1)
    d = np.concatenate([(np.roll(eye, 1, i) - eye).reshape(m0.size, -1) * shape[i] / (2 * pi) for i in axes])
    moves = itertools.product(*((0, n // 2) for n in shape))
    a = sum(np.roll(m0[..., None] * eye, move, axes) for move in moves).reshape(m0.size, -1)
    pins = [eye.take(shape[i] // 2, i).reshape(-1, m0.size) for i in axes] if pinned else []
    rows = np.concatenate([a, *pins])
    system = np.block([[d.T @ d + np.diag(penalty.ravel()), rows.conj().T], [rows, np.zeros((len(rows),) * 2)]])
    target = np.concatenate([np.zeros(m0.size), np.arange(len(rows)) < len(a)])
    expected = np.linalg.lstsq(system, target)[0][: m0.size].reshape(shape).conj()
    np.testing.assert_allclose(smoothest_dual_lowpass(m0, penalty=penalty, pinned=pinned), expected, atol=1e-9)


def test_step_5_solves_the_papers_reduced_system():
    duals = check_ranks(DUALS).duals
    m0 = regular_lowpass(null_lowpass(duals))
    dual_lowpass = smoothest_dual_lowpass(m0)
    primal = primal_filters(np.concatenate([[dual_lowpass], duals]))
    b = np.eye(8)[0] - m0[..., None] * matrices(dual_lowpass[None])[..., 0] * (np.arange(8) % 2 == 0)
    np.testing.assert_allclose(primal[0], m0, atol=1e-12)
    np.testing.assert_allclose(np.einsum("hwkj,jhw->hwk", matrices(duals), primal[1:]), b, atol=1e-12)


def test_unrepaired_filters_never_get_a_least_squares_answer():
    with pytest.raises(ValueError, match=r"rank M̃\[even\] = 3 fails"):
        null_lowpass(DUALS)
    with pytest.raises(ValueError, match="no primal filters"):
        primal_filters(np.concatenate([[tensor_lowpass(SHAPE)], DUALS]))


@pytest.mark.parametrize("seed", range(6))
def test_other_amplitudes_give_exact_real_bases(seed):
    rng = np.random.default_rng(seed)
    amplitudes = shearlet_amplitudes(SHAPE, slope=rng.random() / 3, diagonal=rng.random() / 2, edge=rng.uniform(0.2, 1))
    gains = 10.0 ** rng.integers(-3, 4) * (2 + np.cos(W1 * rng.integers(4, size=(6, 1, 1)) + W2))
    bank = algorithm_1(with_phases(gains * amplitudes))
    assert max(residual(bank), lowpass_condition(bank)) < 1e-11
    assert realness(bank) < 1e-10


def test_the_papers_half_open_square_gives_an_exact_but_complex_basis():
    outside = (np.minimum(W1, W2) < -pi / 2) | (np.maximum(W1, W2) >= pi / 2)
    bank = algorithm_1(DUALS * outside)
    assert residual(bank) < 1e-12
    assert realness(bank) > 0.1


def test_rescaling_keeps_reconstruction_perfect():
    bank = filter_bank("biorthogonal", SHAPE)
    c = np.stack([2 + np.exp(2j * W1), *(j + 2 + np.exp(2j * (W1 - W2)) for j in range(6))])
    scaled = rescale(bank, c)
    np.testing.assert_allclose(scaled.synthesis, c * bank.synthesis)
    assert max(residual(scaled), lowpass_condition(scaled), realness(scaled)) < 1e-12


BANK = filter_bank("shannon", SHAPE)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rescale(BANK, 2 + np.cos(2 * W1)), "c_1 must repeat"),
        (lambda: rescale(BANK, 2 + np.cos(W1)), "c_0 must repeat"),
        (lambda: rescale(BANK, np.sin(4 * W1)), "must not vanish"),
        (lambda: rescale(BANK, np.ones(7)), "broadcast"),
        (lambda: check_ranks(DUALS[:5]), r"\(6, H, W\)"),
        (lambda: check_ranks(DUALS[:, :22]), "multiples of 4"),
        (lambda: check_ranks(DUALS * np.nan), "finite"),
        (lambda: check_ranks(np.zeros((6, 4, 4))), "all zero"),
        (lambda: with_phases(AMPLITUDES, [(0.5, 0)] * 6), "six pairs of integers"),
        (lambda: primal_filters(BANK.analysis, lattice="hexagonal"), "lattice"),
        (lambda: algorithm_1(DUALS, dual_lowpass=TOP < 1), "does not vanish on C_0"),
        (lambda: algorithm_1(DUALS, dual_lowpass=TOP.T), "shape"),
        (lambda: smoothest_dual_lowpass(TOP < 1), "no dual lowpass exists"),
        (lambda: smoothest_dual_lowpass(np.ones(5)), "even sides"),
        (lambda: smoothest_dual_lowpass(np.ones(4), penalty=-1), "penalty"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
