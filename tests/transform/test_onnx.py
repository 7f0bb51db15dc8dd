"""Exported models in ONNX Runtime, against eager ones."""

import numpy as np
import pytest
import torch
from torch import nn
from torch.testing import assert_close

import qdwt
from qdwt import IQDWT, QDWT, banks
from qdwt.transform import engines

onnxruntime = pytest.importorskip("onnxruntime")
pytest.importorskip("onnxscript")

TWELVE = banks.ComplexFrame(directions=12)


class ThereAndBack(nn.Module):
    def __init__(self, layer):
        super().__init__()
        self.layer, self.inverse = layer, IQDWT(layer)

    def forward(self, x):
        coeffs = self.layer(x)
        return self.inverse(qdwt.soft_threshold(coeffs, 0.1)), coeffs.low, *coeffs.bands


def export(model, x):
    program = torch.onnx.export(model.eval(), (x,), dynamo=True, dynamic_shapes=({0: "batch"},), verbose=False)
    assert {node.domain for node in program.model_proto.graph.node} == {""}
    return program


def check(program, model, x, atol=1e-5):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(program.model_proto.SerializeToString(), options)
    with torch.no_grad():
        expected = [torch.view_as_real(y) if y.is_complex() else y for y in torch.utils._pytree.tree_leaves(model(x))]
    for ours, theirs in zip(session.run(None, {session.get_inputs()[0].name: x.numpy()}), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=atol)


@pytest.mark.parametrize("decimate", [True, False])
@pytest.mark.parametrize("size", [(1, 1), (12, 20), (25, 31)])
def test_its_engine_equals_the_portable_one(wavelet, decimate, size, monkeypatch):
    layer, x = QDWT(1 if size == (12, 20) else 3, wavelet, decimate=decimate), torch.rand(2, *size, dtype=torch.float64)

    def run():
        coeffs = layer(x)
        return coeffs.flatten(), layer.inverse(coeffs.map(torch.sin)), layer.adjoint(coeffs), layer.lowpass(x)

    expected = run()
    monkeypatch.setattr("qdwt.transform.routes.is_recording", lambda: True)
    monkeypatch.setattr(engines, "is_onnx_export", lambda: True)
    assert_close(run(), expected, rtol=0, atol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    "layer",
    [
        QDWT(1, "biorthogonal", mode="symmetric"),
        QDWT(2, [TWELVE, "frame"]),
        QDWT(2, "complex", decimate=False),
    ],
    ids=["basis", "mixed", "undecimated"],
)
def test_a_model_runs_with_any_batch(layer):
    """The wavelets differ only in their constants, which the test above covers. These are the kinds of graph."""
    model = ThereAndBack(layer)
    program = export(model, torch.rand(2, 3, 13, 18))
    for batch in (1, 5):
        check(program, model, torch.rand(batch, 3, 13, 18))


def test_a_learnable_layer_is_told_to_freeze():
    with pytest.raises(Exception, match=r"layer\.freeze\(\)"):
        export(QDWT(1, learnable=True), torch.rand(2, 8, 8))


@pytest.mark.slow
def test_a_photo_sized_layer_returns_its_coefficients():
    layer, x = QDWT(3, "frame"), torch.rand(2, 481, 321)
    check(export(layer, x), layer, x, atol=5e-5)


@pytest.mark.slow
def test_complex_images():
    class Magnitude(ThereAndBack):
        def forward(self, x):
            return [y.abs() for y in super().forward(torch.view_as_complex(x))]

    model, x = Magnitude(QDWT(1)), torch.rand(2, 9, 12, 2)
    check(export(model, x), model, x)
