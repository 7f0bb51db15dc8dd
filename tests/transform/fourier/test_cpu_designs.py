"""The filters that the C++ extension works out, against their definition in NumPy."""

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import qdwt
from qdwt.banks import ComplexFrame, Frame, Orthonormal, Shannon
from qdwt.banks.learned import Learned, tuned
from qdwt.banks.orbits import Orbits
from qdwt.transform.call import VARIABLE
from qdwt.transform.fourier import cpu
from qdwt.transform.fourier.cpu.designs import tabulate

pytestmark = pytest.mark.skipif(not cpu.available, reason="the CPU kernel is not built")

NAMED = [Frame(), ComplexFrame(), ComplexFrame(directions=12), Orthonormal(), Shannon(), tuned()]
RANGES = {
    Frame: {"ring": (0.2, 1), "inward": (0, 0.5), "slope": (0.05, 1 / 3), "diagonal": (0.1, 2 / 3), "outer": (0.2, 1)},
    ComplexFrame: {"cutoff": (1, 2), "flatness": (1, 8), "overlap": (0.01, 0.5), "outer": (0.1, 1)},
    Orthonormal: {"ring": (0.1, 1), "slope": (0.05, 1 / 3), "diagonal": (0.05, 2 / 3), "outer": (0.1, 1)},
}


def check(design, shape):
    orbits = Orbits.of(shape, design.lattice)
    expected = torch.from_numpy(design.solve(orbits))
    assert_close(tabulate(design, orbits, len(expected), torch.float64, prepared=False), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("design", NAMED, ids=lambda design: type(design).__name__)
def test_named_designs(variant, design):
    odd = [(2, 2), (6, 50), (46, 2)] if design.lattice == "dyadic" else []
    for shape in (4, 4), (8, 4), (12, 24), (48, 36), (20, 76), *odd:  # multiples of 12 have points on every boundary
        check(design, shape)


@pytest.mark.parametrize("kind", RANGES)
def test_random_parameters_and_sizes(variant, kind):
    rng = np.random.default_rng(0)
    for _ in range(6):
        design = kind(**{name: rng.uniform(*limits) for name, limits in RANGES[kind].items()})
        check(design, tuple(4 * rng.integers(1, 16, 2)))


@pytest.mark.parametrize("design", NAMED, ids=lambda design: type(design).__name__)
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float32, 2e-6), (torch.float64, 1e-12)])
def test_layers_give_the_coefficients_of_the_numpy_designs(variant, design, dtype, tolerance, monkeypatch):
    layer, x = qdwt.QDWT(2, design), torch.randn(2, 40, 72, dtype=dtype)
    ours, low = layer(x).flatten(), layer.lowpass(x)
    qdwt.clear_cache()
    monkeypatch.setenv(VARIABLE, "plain")
    expected = layer(x.double())
    assert (ours - expected.flatten()).abs().max() < tolerance * ours.abs().max()
    assert (low - expected.low).abs().max() < tolerance * ours.abs().max()


def test_other_designs_are_left_to_numpy():
    class Own(Frame):
        pass

    kernels = np.zeros((7, 17, 17))
    for design in Own(), Learned(Frame(), kernels), qdwt.filter_bank("frame", (8, 8)):
        assert tabulate(design, Orbits.of((8, 8), "dyadic"), 7, torch.float32, prepared=True) is None
