"""Coefficients add and scale as their images do, since the transform is linear. So they do in every kind of graph."""

import pickle

import numpy as np
import pytest
import torch
from torch import fx, nn
from torch.testing import assert_close

import qdwt
from qdwt import QDWT, banks, decompose

X, Y = torch.rand(2, 2, 3, 13, 15, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("wavelet", ["orthonormal", "compact-complex"])
@pytest.mark.parametrize(
    "formula",
    [
        lambda a, b: 2 * a - b / 4,
        lambda a, b: -a + b * 0.5,
        lambda a, b: sum([a, b, a]),
        lambda a, b: np.float32(3) * a + torch.tensor(2.0) * b,
        lambda a, b: a * torch.arange(6.0).view(2, 3, 1, 1) - b / torch.arange(1.0, 4.0).view(3, 1, 1),
    ],
)
def test_arithmetic_is_that_of_the_images(formula, wavelet):
    layer = QDWT(2, wavelet, mode="symmetric")
    for y in (Y, Y[:1]):
        assert_close(tuple(formula(layer(X), layer(y))), tuple(layer(formula(X, y))), rtol=0, atol=2e-5)


def test_map_takes_further_coefficients_and_keeps_the_first_lowpass():
    a, b, c = (decompose(x, 2) for x in (X, Y, X * Y))
    low, bands = a.map(torch.addcmul, b, c)
    assert low is a.low
    assert_close(bands, [a.bands[level] + b.bands[level] * c.bands[level] for level in (0, 1)])


def test_detach_shares_memory_and_clone_keeps_the_gradient():
    coeffs = decompose(X.clone().requires_grad_(), 2)
    for part, detached, cloned in zip(
        *([c.low, *c.bands] for c in (coeffs, coeffs.detach(), coeffs.clone())), strict=True
    ):
        assert (detached.requires_grad, detached.data_ptr()) == (False, part.data_ptr())
        assert cloned.requires_grad
        assert cloned.data_ptr() != part.data_ptr()
        assert cloned.equal(part)


def test_a_name_matches_its_design():
    assert not (decompose(X, 2, "frame") - decompose(X, 2, banks.Frame())).flatten().any()


@pytest.mark.parametrize(
    ("other", "error", "message"),
    [
        (lambda: decompose(X[..., :14], 2), ValueError, r"sizes \(13, 15\) and \(13, 14\)"),
        (lambda: decompose(X, 3), ValueError, "levels=2 and levels=3"),
        (lambda: decompose(X, 2, "complex"), ValueError, "wavelet='frame' and wavelet='complex'"),
        (lambda: decompose(X, 2, mode="zero"), ValueError, "mode='periodic' and mode='zero'"),
        (lambda: decompose(X, 2, decimate=False), ValueError, "decimate=True and decimate=False"),
        (lambda: decompose(X[:, :2], 2), ValueError, r"shapes \(2, 3\) and \(2, 2\)"),
        (lambda: tuple(decompose(X, 2)), TypeError, "got tuple.*replace"),
        (lambda: 1.0, TypeError, "got float.*map"),
    ],
)
def test_an_error_says_how_they_differ(other, error, message):
    a, b = decompose(X, 2), other()
    for call in (lambda: a + b, lambda: a - b, lambda: a.map(torch.maximum, b)):
        with pytest.raises(error, match=message):
            call()


def test_a_factor_must_be_the_same_all_over_an_image():
    coeffs = decompose(X, 2)
    with pytest.raises(ValueError, match=r"end in \(1, 1\).*\(4,\)"):
        coeffs * torch.ones(4)
    with pytest.raises(TypeError, match=r"got Coefficients.*torch\.mul"):
        coeffs * coeffs
    with pytest.raises(TypeError, match="unsupported operand"):
        torch.tensor(2.0) / coeffs


class Fusion(nn.Module):
    def __init__(self, wavelet):
        super().__init__()
        self.layer, self.gain = QDWT(2, wavelet), nn.Parameter(torch.tensor(0.7))

    def forward(self, x, y):
        a, b = self.layer(x), decompose(y, 2, self.layer.wavelet)
        mixed = (2 * a - b.detach() / 4).map(lambda p, q: torch.where(p.abs() > q.abs(), p, self.gain * q), -b.clone())
        shrunk = qdwt.soft_threshold(mixed * self.gain + self.gain * a - b / self.gain, 0.01).map(lambda band: band / 2)
        return self.layer.inverse(shrunk)


GRAPHS = {
    "fx": lambda model: pickle.loads(pickle.dumps(fx.symbolic_trace(model))),
    "trace": lambda model: torch.jit.trace(model, (X, Y), check_trace=False),
    "compile": lambda model: torch.compile(model, fullgraph=True, backend="eager", dynamic=True),
    "strict export": lambda model: torch.export.export(model, (X, Y), strict=True).module(),
}


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning")
@pytest.mark.parametrize(
    ("kind", "wavelet"),
    [
        ("fx", "complex"),
        ("trace", "compact"),
        pytest.param("compile", "compact", marks=pytest.mark.slow),
        pytest.param("strict export", banks.Frame(ring=0.5), marks=pytest.mark.slow),
    ],
)
def test_graphs(kind, wavelet):
    model = Fusion(wavelet)
    graph = GRAPHS[kind](model)
    assert_close(graph(Y, X), model(Y, X))


@pytest.mark.slow
@pytest.mark.skipif(torch.__version__ < "2.7", reason="a dynamic size; see docs/installing.md")
def test_an_export_stays_free_of_the_size():
    model, sides = Fusion("compact"), {2: torch.export.Dim("height", min=8), 3: torch.export.Dim("width", min=8)}
    program = torch.export.export(model, (X, Y), dynamic_shapes=(sides, sides), strict=False).module()
    x, y = torch.rand(2, 2, 3, 20, 9)
    assert_close(program(x, y), model(x, y))
