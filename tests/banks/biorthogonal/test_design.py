from pathlib import Path

import numpy as np
import pytest
import torch

from qdwt.banks import (
    Biorthogonal,
    FilterBank,
    filter_bank,
    frame_bounds,
    identity_summation,
    realness,
    shift_cancellation,
)
from qdwt.banks.biorthogonal import algorithm_1, shearlet_amplitudes, tensor_lowpass, with_phases
from qdwt.transform import QDWT

SHAPES = [(4, 4), (4, 8), (12, 4), (8, 8), (12, 20), (24, 24), (36, 48), (4, 400), (132, 260)]
EXTREMES = [Biorthogonal(ring=0, slope=0, diagonal=0), Biorthogonal(ring=np.pi / 2, slope=0.1, analysis="primal")]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("wavelet", ["biorthogonal", *EXTREMES])
def test_it_is_an_exact_real_well_conditioned_basis_at_every_size(wavelet, shape):
    bank = filter_bank(wavelet, shape)
    assert max(identity_summation(bank), shift_cancellation(bank), realness(bank)) < 1e-12
    lower, upper = frame_bounds(bank)
    assert upper / lower < 25
    for filters in (bank.analysis, bank.synthesis):  # a constant image has zero bands
        np.testing.assert_allclose(filters[:, 0, 0], np.eye(7)[0], atol=1e-14)


@pytest.mark.parametrize("shape", [(4, 4), (16, 24), (64, 64)])
def test_it_is_algorithm_1_with_the_shortcut(shape):
    expected = algorithm_1(with_phases(shearlet_amplitudes(shape)), dual_lowpass=tensor_lowpass(shape))
    bank = filter_bank("biorthogonal", shape)
    np.testing.assert_allclose(bank.analysis, expected.analysis, atol=1e-12)
    np.testing.assert_allclose(bank.synthesis, expected.synthesis, atol=1e-12)


def test_its_values_never_change():
    stored = FilterBank.load(Path(__file__).parent / "samples" / "biorthogonal.npz")
    bank = filter_bank("biorthogonal", stored.shape)
    np.testing.assert_allclose(bank.analysis, stored.analysis, atol=1e-12)
    np.testing.assert_allclose(bank.synthesis, stored.synthesis, atol=1e-12)


def test_either_side_can_do_the_analysis():
    dual, primal = (Biorthogonal(analysis=side).build((16, 24)) for side in ("dual", "primal"))
    np.testing.assert_array_equal(dual.analysis, primal.synthesis)
    np.testing.assert_array_equal(dual.synthesis, primal.analysis)


@pytest.mark.parametrize("side", ["dual", "primal"])
@pytest.mark.parametrize("options", [{}, {"mode": "symmetric"}, {"decimate": False}])
@pytest.mark.parametrize("size", [(64, 128), (37, 51)])
def test_five_levels_come_back_in_float32(side, options, size):
    x = torch.rand(size, generator=torch.Generator().manual_seed(0))
    layer = QDWT(5, Biorthogonal(analysis=side), **options)
    assert (layer.inverse(layer(x)) - x).abs().max() < 1e-5


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"diagonal": 0.55}, ValueError),
        ({"ring": -1}, ValueError),
        ({"slope": "1"}, TypeError),
        ({"analysis": 1}, ValueError),
    ],
)
def test_bad_parameters_are_refused(options, error):
    with pytest.raises(error, match=next(iter(options))):
        Biorthogonal(**options)
