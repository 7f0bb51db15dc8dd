"""Coefficients, thresholds, the ways to name a wavelet, and what is refused."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
import torch
from torch.testing import assert_close
from torch.utils import _pytree as pytree

import qdwt
from qdwt import IQDWT, QDWT, banks
from qdwt.transform.storage.serialisation import load_context

X = torch.rand(2, 25, 31, generator=torch.Generator().manual_seed(0))
LAYER = QDWT(2)
COEFFS = LAYER(X)
BANK = qdwt.filter_bank("orthonormal", (32, 32))


def test_the_ways_back():
    low, bands = COEFFS
    for y in (
        IQDWT(LAYER)(COEFFS),
        IQDWT(LAYER)((low, bands), size=X.shape[-2:]),
        LAYER.inverse(COEFFS.replace(bands=tuple(bands))),
        qdwt.reconstruct(COEFFS.unflatten(COEFFS.flatten())),
        qdwt.reconstruct(COEFFS.to(torch.float64)).float(),
        qdwt.reconstruct(pytree.tree_map(lambda t: 2 * t, COEFFS)) / 2,
    ):
        assert_close(y, X)
        assert y.is_contiguous()


def test_mixed_precisions_are_promoted():
    assert LAYER.inverse(COEFFS.map(torch.Tensor.double)).dtype == torch.float64


def test_selections_add_up():
    pieces = [COEFFS.select(levels=level, directions=[j]) for level in (0, -1) for j in range(6)]
    pieces.append(COEFFS.select(levels=[], low=True))
    assert_close(sum(map(LAYER.inverse, pieces)), X)
    assert pieces[8].bands[1][:, 2].equal(COEFFS.bands[1][:, 2])
    assert pieces[8].flatten().count_nonzero() == COEFFS.bands[1][:, 2].numel()


@pytest.mark.parametrize(("function", "kind"), [(qdwt.soft_threshold, "soft"), (qdwt.hard_threshold, "hard")])
def test_thresholds_agree_with_pywavelets(function, kind):
    table = torch.rand(2, 6) / 4
    for threshold in (table, list(table[..., None, None])):
        result = function(COEFFS, threshold)
        assert result.low is COEFFS.low
        for level, j in np.ndindex(2, 6):
            expected = pytest.importorskip("pywt").threshold(
                COEFFS.bands[level][:, j].numpy(), float(table[level, j]), kind
            )
            np.testing.assert_allclose(result.bands[level][:, j], expected, atol=1e-6)
    assert_close(function(COEFFS, 0.1).flatten(), function(COEFFS, torch.tensor(0.1)).flatten())


@pytest.mark.parametrize("function", [qdwt.soft_threshold, qdwt.hard_threshold])
@pytest.mark.parametrize("threshold", [0, 0.5])
def test_thresholds_have_no_nan_at_zero(function, threshold):
    x = torch.zeros(3, requires_grad=True)
    function(x, threshold).sum().backward()
    assert function(x, threshold).eq(0).all()
    assert x.grad.isfinite().all()


def test_keep_largest_works_image_by_image():
    coeffs = qdwt.decompose(torch.randn(2, 32, 32) * torch.tensor([1.0, 100.0])[:, None, None], 2, "orthonormal")
    kept = qdwt.keep_largest(coeffs, 0.25).flatten()
    assert kept.count_nonzero(1).tolist() == [256, 256]
    assert_close(kept.abs().sort().values[:, -256:], coeffs.flatten().abs().sort().values[:, -256:])
    assert qdwt.keep_largest(coeffs, 0).flatten().count_nonzero() == 0


def test_banks_and_designs_stand_in_for_names(wavelet, tmp_path):
    qdwt.filter_bank(wavelet, (32, 48)).save(tmp_path / "bank.npz")
    bank, x = qdwt.FilterBank.load(tmp_path / "bank.npz"), torch.rand(32, 48)
    for same in (bank, [bank, qdwt.filter_bank(wavelet, (16, 24))], [wavelet, banks.catalog.as_design(wavelet)]):
        assert_close(QDWT(2, same)(x).flatten(), QDWT(2, wavelet)(x).flatten())
        assert_close(qdwt.reconstruct(qdwt.decompose(x, 2, same)), x)


def test_a_users_design_may_change():
    @dataclass
    class Scaled(banks.Design):
        gain: float
        lattice = "dyadic"

        def build(self, shape):
            m = qdwt.filter_bank("frame", shape).analysis
            return qdwt.FilterBank(m * self.gain, m / self.gain, "dyadic")

    layer = QDWT(1, design := Scaled(2))
    first = layer(X).flatten()
    design.gain = 4
    assert_close(layer(X).flatten(), 2 * first)
    assert_close(layer.inverse(layer(X)), X)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: LAYER(X.long()), TypeError, r"int64.*\.float\(\)"),
        (lambda: QDWT(2, "complex")(X * 1j), TypeError, r"real images.*stack\(\[x.real, x.imag"),
        (
            lambda: QDWT(2, "complex").inverse((COEFFS.low * 1j, COEFFS.bands), size=(25, 31)),
            TypeError,
            "low must be real",
        ),
        (lambda: QDWT(2, "complex", learnable=True), ValueError, "real tight frame"),
        (lambda: LAYER(X.numpy()), TypeError, "ndarray.*as_tensor"),
        (lambda: LAYER(X[0, 0]), ValueError, r"\(\.\.\., H, W\).*\(31,\)"),
        (lambda: LAYER(X[:, :0]), ValueError, "at least 1"),
        (lambda: QDWT(0), ValueError, "levels"),
        (lambda: QDWT(2.0), TypeError, "levels"),
        (lambda: QDWT(True), TypeError, "levels"),
        (lambda: QDWT(20)(X), ValueError, "too many.*at most 8"),
        (lambda: QDWT(2, "morlet"), ValueError, "'morlet'.*'orthonormal'"),
        (lambda: QDWT(2, banks.Frame), TypeError, r"Frame\(\)"),
        (lambda: QDWT(mode="reflect"), ValueError, "'symmetric'"),
        (lambda: QDWT(decimate="no"), TypeError, "decimate"),
        (lambda: QDWT(2, ["frame", "shannon"]), ValueError, "all frames or all bases"),
        (lambda: QDWT(3, [BANK]), ValueError, "1 entries but levels=3"),
        (lambda: QDWT(2, [BANK, BANK]), ValueError, r"followed by one of \(16, 16\)"),
        (lambda: QDWT(5, BANK), ValueError, "multiple of 64"),
        (lambda: QDWT(1, BANK)(torch.rand(64, 64)), ValueError, r"size \(32, 32\).*\(64, 64\)"),
        (lambda: QDWT(1, qdwt.FilterBank(2 * BANK.analysis, BANK.analysis, "quincunx")), ValueError, "identity"),
        (lambda: QDWT(1, qdwt.FilterBank(1j * BANK.analysis, 1j * BANK.analysis, "quincunx")), ValueError, "realness"),
        (lambda: QDWT(2, "biorthogonal", learnable=True), ValueError, "'orthonormal'"),
        (lambda: LAYER.freeze(), ValueError, "learnable=True"),
        (lambda: IQDWT("frame"), TypeError, "layer"),
        (lambda: LAYER.inverse(X), TypeError, "pair"),
        (lambda: LAYER.inverse(tuple(COEFFS)), ValueError, "size="),
        (lambda: LAYER.inverse(tuple(COEFFS), size=(64, 64)), ValueError, r"\(2, 7, 8\).*\(2, 16, 16\)"),
        (lambda: LAYER.inverse(COEFFS.replace(bands=COEFFS.bands[:1])), ValueError, "2 levels"),
        (lambda: LAYER.inverse(COEFFS.replace(bands=COEFFS.bands[::-1])), ValueError, r"bands\[0\]"),
        (lambda: LAYER.inverse(COEFFS.map(lambda b: b[:1])), ValueError, r"bands\[0\]"),
        (lambda: LAYER.inverse(COEFFS.map(lambda b: None)), TypeError, "zeros_like"),
        (lambda: LAYER.inverse(COEFFS.map(lambda b: b.to("meta"))), ValueError, "one device"),
        (lambda: QDWT(2, "shannon").inverse(QDWT(2, "orthonormal")(X)), ValueError, "made with wavelet"),
        (lambda: qdwt.reconstruct(tuple(COEFFS)), TypeError, "replace"),
        (lambda: qdwt.reconstruct(QDWT(learnable=True)(X)), ValueError, r"layer\.inverse"),
        (lambda: qdwt.Coefficients(tuple(COEFFS)), TypeError, "replace"),
        (lambda: COEFFS.unflatten(torch.zeros(5)), ValueError, r"\(5,\)"),
        (lambda: COEFFS.select(directions=6), ValueError, "0 to 5"),
        (lambda: qdwt.soft_threshold(COEFFS, -1), ValueError, "zero or more"),
        (lambda: qdwt.soft_threshold(COEFFS, [1, 2, 3]), ValueError, "2 levels"),
        (lambda: qdwt.hard_threshold(COEFFS, torch.ones(6)), ValueError, r"\(2, 6\)"),
        (lambda: qdwt.keep_largest(COEFFS, 5), ValueError, "0.05"),
    ],
)
def test_refusals_name_the_remedy(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_the_version_1_context_in_an_exported_program_still_loads():
    stored = json.loads('[1, [25, 31], ["frame", "frame"], "dyadic", "periodic", true, false]')
    assert_close(qdwt.reconstruct(qdwt.Coefficients(tuple(COEFFS), *load_context(stored))), X)
    with pytest.raises(ValueError, match="upgrade"):
        load_context([99, *stored[1:]])
