"""The same completion on the dyadic lattice: the hexagonal scheme, and dual frames."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch
from numpy import pi

from qdwt.banks import Design, FilterBank, frame_bounds, identity_summation, realness, shift_cancellation
from qdwt.banks.biorthogonal import dual_frame, hexagonal_filters
from qdwt.banks.frame import FRAME_PHASES
from qdwt.banks.geometry import grid
from qdwt.banks.orbits import shifted
from qdwt.banks.windows import phase_factors, wedges
from qdwt.transform import QDWT


def matrices(filters):
    return np.stack([shifted(filters, k) for k in (0, 2, 4, 6)]).transpose(2, 3, 0, 1).conj()


def test_the_hexagonal_scheme_finds_the_box_spline_and_reconstructs():
    w1, w2 = grid((18, 18))
    duals, primals = hexagonal_filters(np.exp(-1j * w1) * np.sin(w1 / 2) ** 2)
    np.testing.assert_allclose(primals[0], (1 + np.cos(w1) + np.cos(w2) + np.cos(w1 + w2)) / 4, atol=1e-12)
    np.testing.assert_allclose(np.einsum("hwkj,jhw->hwk", matrices(duals), primals) - np.eye(4)[0], 0, atol=1e-12)
    determinants = np.linalg.det(matrices(duals))
    np.testing.assert_allclose(determinants, determinants[0, 0], atol=1e-12)
    k1, k2 = np.indices((18, 18))
    for filters in (duals, primals):
        np.testing.assert_allclose(filters[:, k2, -(k1 + k2) % 18], filters[[0, 2, 3, 1]], atol=1e-12)


@pytest.mark.parametrize(("dual", "message"), [(np.ones((8, 8)), "rank"), (np.ones((8, 6)), r"\(N, N\)")])
def test_a_bad_hexagonal_input_is_refused(dual, message):
    with pytest.raises(ValueError, match=message):
        hexagonal_filters(dual)


@dataclass(frozen=True)
class Smooth(Design):
    lattice = "dyadic"

    def build(self, shape):
        w1, w2 = grid(shape)
        low = (np.cos(w1 / 2) * np.cos(w2 / 2)) ** 2
        bands = (1 - low) * wedges(w1, w2, slope=1 / 3, diagonal=0.5, outer=0.6)
        return dual_frame(np.concatenate([[low], bands]) * phase_factors(w1, w2, FRAME_PHASES))


def test_a_dual_frame_is_exact_real_and_canonical():
    bank = Smooth().build((18, 28))
    assert max(identity_summation(bank), shift_cancellation(bank), realness(bank)) < 1e-12
    lower, upper = frame_bounds(bank)
    assert upper / lower > 1.5
    assert frame_bounds(FilterBank(bank.synthesis, bank.analysis, "dyadic")) == pytest.approx((1 / upper, 1 / lower))


def test_the_layers_accept_a_dual_frame():
    x = torch.rand(40, 56, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    for layer in (QDWT(3, Smooth()), QDWT(1, Smooth().build((40, 56)))):
        assert (layer.inverse(layer(x)) - x).abs().max() < 1e-12


def test_the_dual_of_smooth_filters_is_localised():
    energy = abs(np.fft.ifft2(Smooth().build((96, 96)).synthesis)) ** 2
    far = np.hypot(*grid((96, 96))) > 16 * 2 * pi / 96
    assert (energy[:, far].sum(1) / energy.sum((1, 2))).max() < 1e-3


def test_filters_that_are_no_frame_are_refused():
    filters = Smooth().build((8, 8)).analysis.copy()
    filters[:, 1, 2] = 0
    with pytest.raises(ValueError, match=r"at ω = \(π/4, π/2\);"):
        dual_frame(filters)
