import numpy as np
import pytest

from qdwt.banks import FilterBank, cascade, filter_bank
from qdwt.banks.catalog import WAVELETS
from qdwt.banks.geometry import grid


def test_the_linear_spline_filter_gives_the_hat_function():
    w1, w2 = grid((32, 48))
    filters = np.broadcast_to((np.cos(w1 / 2) * np.cos(w2 / 2)) ** 2, (7, 32, 48))
    y, x = (np.maximum(1 - abs(np.arange(n) - n // 2) / 8, 0) for n in (32, 48))
    np.testing.assert_allclose(cascade(FilterBank(filters, filters, "dyadic"), 3)[0], np.outer(y, x), atol=1e-12)


@pytest.mark.parametrize("name", WAVELETS)
def test_phi_has_integral_one_and_the_wavelets_none(name):
    for side in ("analysis", "synthesis"):
        functions = cascade(filter_bank(name, (32, 64)), 2, side=side)
        assert functions.dtype == (np.complex128 if "complex" in name else np.float64)
        np.testing.assert_allclose(functions.sum((1, 2)) / 16, np.eye(len(functions))[0], atol=1e-9)


@pytest.mark.parametrize("name", ["orthonormal", "biorthogonal"])
@pytest.mark.parametrize("move", [(0, 0), (8, 8), (0, 16)])
def test_the_functions_of_a_basis_are_biorthogonal_to_their_duals(name, move):
    bank = filter_bank(name, (64, 64))
    primal, dual = cascade(bank, 3), np.roll(cascade(bank, 3, side="analysis"), move, (1, 2))
    norms = np.diag([1, *[0.5] * 6])  # a band has half as many shifts, and the layers scale it by √2 more
    np.testing.assert_allclose(np.einsum("ihw,jhw->ij", primal, dual) / 64, norms * (move == (0, 0)), atol=1e-12)


def test_complex_wavelets_stay_complex():
    filters = filter_bank("frame", (8, 8)).analysis
    turned = FilterBank(1j * filters, 1j * filters, "dyadic")
    np.testing.assert_allclose(cascade(turned, 1), 1j * cascade(filter_bank("frame", (8, 8)), 1), atol=1e-12)


def test_bad_arguments_are_refused():
    bank = filter_bank("frame", (16, 16))
    with pytest.raises(TypeError, match="FilterBank"):
        cascade("frame")
    with pytest.raises(ValueError, match="between 1 and 4"):
        cascade(bank, 5)
    with pytest.raises(ValueError, match="side"):
        cascade(bank, side="dual")
