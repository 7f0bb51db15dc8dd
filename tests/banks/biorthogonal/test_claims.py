"""What the paper says about its biorthogonal bases."""

import numpy as np
import pytest
from numpy import pi

from qdwt.banks import lowpass_condition
from qdwt.banks.biorthogonal import (
    algorithm_1,
    check_ranks,
    phase_conditions,
    shearlet_amplitudes,
    smoothest_dual_lowpass,
    tensor_lowpass,
    with_phases,
)
from qdwt.banks.geometry import grid, region
from qdwt.banks.orbits import shifted

SHAPE = (48, 48)
W1, W2 = grid(SHAPE)
INSIDE = np.maximum(abs(W1), abs(W2)) < pi / 2 - 1e-9
OFF_LINES = ~np.isclose(np.sin(2 * W1) * np.sin(2 * W2), 0)
OFF_DIAGONALS = ~np.isclose(np.sin(W1 + W2) * np.sin(W1 - W2), 0)
WIDE, NARROW = (tensor_lowpass(SHAPE, ring=0.6, narrow=narrow) for narrow in (False, True))


def basis(dual_lowpass, **options):
    return algorithm_1(with_phases(shearlet_amplitudes(SHAPE, **options)), dual_lowpass=dual_lowpass)


def products(bank):
    return bank.synthesis * bank.analysis.conj()


@pytest.mark.parametrize("dual_lowpass", [None, WIDE, NARROW])
def test_the_lowpass_product_is_the_indicator_of_c0(dual_lowpass):
    bank = basis(dual_lowpass)
    product, edge = products(bank)[0], np.isclose(np.maximum(abs(W1), abs(W2)), pi / 2)
    np.testing.assert_allclose(product[~edge], INSIDE[~edge], atol=1e-10)
    counts = [np.isclose(product[edge], value).sum() for value in (0, 1, 0.5)]
    assert counts == [44, 44, 4]  # half the edge is in C_0; the middles of the edges, and the corners, are shared
    assert lowpass_condition(bank) < 1e-10


@pytest.mark.parametrize("options", [{}, {"slope": 0.1}, {"edge": 0.2}])
def test_band_products_are_real_if_the_wedges_do_not_overlap_across_the_diagonals(options):
    assert abs(products(basis(WIDE, diagonal=0, **options)).imag[:, OFF_LINES & OFF_DIAGONALS]).max() < 1e-12


@pytest.mark.parametrize("diagonal", [0.2, 0.5])
def test_band_products_are_complex_if_they_do(diagonal):
    """The two bands at a diagonal form a block [[a, b], [ic, d]], whose product ad / (ad - ibc) is not real."""
    imaginary = abs(products(basis(WIDE, diagonal=diagonal)).imag)
    assert imaginary[1, OFF_LINES & OFF_DIAGONALS].max() > 0.1
    assert imaginary[1, OFF_LINES].max() == pytest.approx(0.5)


def test_band_products_are_near_one_on_their_regions():
    product = abs(products(basis(NARROW, diagonal=0, edge=0.2)))
    for j in range(1, 7):
        assert np.median(product[j, region(W1, W2) == j]) > 0.9


def test_the_primal_filters_peak_where_the_duals_fall_towards_c0():
    bank = basis(NARROW, diagonal=0, edge=0.2)
    assert abs(bank.synthesis[2, 13, 1]) > 3 * abs(bank.synthesis[2, 20, 1])


def test_a_wide_lowpass_spoils_the_directionality_of_the_primal_filters():
    def stray(dual_lowpass):
        energy = abs(basis(dual_lowpass, diagonal=0, edge=0.2).synthesis[1:]) ** 2
        return energy[:, INSIDE].sum(1) / energy.sum((1, 2))

    assert stray(NARROW).max() < 1e-12
    assert stray(WIDE).min() > 0.04
    assert (stray(tensor_lowpass(SHAPE, ring=1.2)) > stray(WIDE)).all()


def test_a_narrow_lowpass_makes_m0_blow_up():
    assert abs(basis(WIDE).synthesis[0]).max() < 2
    assert abs(basis(NARROW).synthesis[0]).max() > 50


def test_the_printed_program_gives_a_constant():
    m0 = basis(None).synthesis[0]
    np.testing.assert_allclose(smoothest_dual_lowpass(m0, pinned=False), 1, atol=1e-9)


def test_the_printed_program_comes_close_to_a_known_narrow_lowpass():
    def error(n):
        known = tensor_lowpass((n, n), ring=0.6, narrow=True)
        m0 = algorithm_1(with_phases(shearlet_amplitudes((n, n))), dual_lowpass=known).synthesis[0]
        return abs(smoothest_dual_lowpass(m0, pinned=False) - known).max()

    assert 1e-6 < error(128) < 0.03 < error(48)


def test_the_lemmas_on_the_rows_of_the_matrix_hold_near_the_origin():
    duals = basis(WIDE).analysis
    rows = np.stack([shifted(duals, k)[:, -1, -2] for k in range(8)]).conj()
    rows[1::2, 0] = 0
    assert [np.linalg.matrix_rank(np.delete(rows, k, 0), tol=1e-9) for k in (0, 2, 4, 6)] == [6] * 4
    assert [np.linalg.matrix_rank(rows[pair, 1:], tol=1e-9) for pair in ([1, 7], [3, 5])] == [1, 2]


def falling(n, offset=0.0):
    """Duals whose m̃_1 and m̃_6 fall linearly to `offset` at ±(π/2, π/2)."""
    w1, w2 = grid((n, n))
    distance = np.minimum(np.hypot(w1 - pi / 2, w2 - pi / 2), np.hypot(w1 + pi / 2, w2 + pi / 2))
    amplitudes = shearlet_amplitudes((n, n))
    amplitudes[[0, 5]] *= np.minimum(distance + offset, 1)
    return with_phases(amplitudes)


@pytest.mark.parametrize("n", [16, 64])
def test_duals_that_fall_continuously_to_zero_at_the_corners_are_refused(n):
    with pytest.raises(ValueError, match=r"m̃_1 and m̃_6 fall continuously to zero at ±\(π/2, π/2\)"):
        check_ranks(falling(n))
    with pytest.raises(ValueError, match="fall continuously"):
        check_ranks(with_phases(shearlet_amplitudes((n * 4, n * 4), edge=0)))


def test_the_primal_filters_are_unbounded_as_the_jump_at_the_corners_closes():
    sizes = np.array([16, 32, 64, 128])
    peaks = [abs(algorithm_1(falling(n, 1e-6)).synthesis[1, 1:, 1:][n // 4, n // 4]) for n in sizes]
    assert np.polyfit(np.log(sizes), np.log(peaks), 1)[0] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("j", "eta", "condition"), [(5, (0, 0), "c1.1"), (3, (0, 2), "c1.2")])
def test_phases_that_break_c1_fail_on_the_diagonal(j, eta, condition):
    phases = [(0, 0), (-1, 1), (0, 2), (1, 0), (0, -1), (0, 1)]
    phases[j] = eta
    assert [name for name, holds in phase_conditions(phases).items() if not holds] == [condition]
    with pytest.raises(ValueError, match="rank M̃ = 6 fails"):
        check_ranks(with_phases(shearlet_amplitudes(SHAPE), phases))


@pytest.mark.parametrize(("eta4", "eta6", "rank"), [((1, 0), (0, 1), 6), ((2, 2), (1, 1), 5)])
def test_phases_that_break_the_condition_at_the_origin_lose_rank_there(eta4, eta6, rank):
    phases = [(0, 0), (-1, 1), (0, 2), eta4, (0, -1), eta6]
    assert phase_conditions(phases) == {"c1.1": True, "c1.2": True, "origin": rank == 6}
    orbit = with_phases(shearlet_amplitudes((4, 4)), phases)[:, np.indices((4, 4)).sum(0) % 2 == 0]
    assert np.linalg.matrix_rank(orbit, tol=1e-9) == rank
