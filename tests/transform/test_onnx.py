"""Exported models in ONNX Runtime, against eager ones."""

import io
import warnings

import numpy as np
import pytest
import torch
from skimage import data
from torch import nn
from torch.testing import assert_close

import qdwt
from qdwt import IQDWT, QDWT, banks

onnxruntime = pytest.importorskip("onnxruntime")
onnx = pytest.importorskip("onnx")
pytest.importorskip("onnxscript")

TWELVE = banks.ComplexFrame(directions=12)
BATCH, SIDES = {0: "batch"}, {0: "batch", 2: "height", 3: "width"}
EXPORTERS = [pytest.param(True, id="dynamo", marks=pytest.mark.slow), pytest.param(False, id="torchscript")]


class ThereAndBack(nn.Module):
    def __init__(self, layer):
        super().__init__()
        self.layer, self.inverse = layer, IQDWT(layer)

    def forward(self, x):
        coeffs = self.layer(x)
        return self.inverse(qdwt.soft_threshold(coeffs, 0.1)), coeffs.low, *coeffs.bands


class RoundTrip(ThereAndBack):
    def forward(self, x):
        coeffs = self.layer(x)
        return self.inverse(qdwt.soft_threshold(coeffs, 0.1)), self.layer.adjoint(coeffs), coeffs.low


class DownAndUp(nn.Module):
    def __init__(self, wavelet):
        super().__init__()
        self.down, self.up = qdwt.nn.Downsample(wavelet), qdwt.nn.Upsample(wavelet)

    def forward(self, x):
        return self.up(self.down(x), size=x.shape[-2:])


def export(model, x, free=BATCH, dynamo=True):
    if dynamo:
        graph = torch.onnx.export(model.eval(), (x,), dynamo=True, dynamic_shapes=(free,), verbose=False).model_proto
    else:
        file, options = io.BytesIO(), {"input_names": ["x"], "dynamic_axes": {"x": free}, "opset_version": 13}
        torch.onnx.export(model.eval(), (x,), file, dynamo=False, **options)
        graph = onnx.load_from_string(file.getvalue())
    assert {node.domain for node in graph.graph.node} == {""}
    return graph


def run(graph, x, fuses=True):
    options = onnxruntime.SessionOptions()
    if not fuses:
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(graph.SerializeToString(), options)
    return session.run(None, {session.get_inputs()[0].name: x.numpy()})


def psnr(y, x, peak=1):
    return 10 * np.log10(peak**2 / np.mean((y.astype(float) - x.numpy()) ** 2))


def check(graph, model, x, atol=1e-5):
    with torch.no_grad():
        expected = [torch.view_as_real(y) if y.is_complex() else y for y in torch.utils._pytree.tree_leaves(model(x))]
    for ours, theirs in zip(run(graph, x), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=2e-6, atol=atol)


@pytest.mark.parametrize("decimate", [True, False])
@pytest.mark.parametrize("size", [(1, 1), (12, 20), (25, 31)])
def test_its_engine_equals_the_portable_one(wavelet, decimate, size, monkeypatch):
    layer, x = QDWT(1 if size == (12, 20) else 3, wavelet, decimate=decimate), torch.rand(2, *size, dtype=torch.float64)

    def results():
        coeffs = layer(x)
        return coeffs.flatten(), layer.inverse(coeffs.map(torch.sin)), layer.adjoint(coeffs), layer.lowpass(x)

    expected = results()
    monkeypatch.setattr("qdwt.transform.routes.is_recording", lambda: True)
    monkeypatch.setattr("qdwt.transform.call.is_onnx_export", lambda: True)
    assert_close(results(), expected, rtol=0, atol=1e-11)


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


@pytest.mark.parametrize(
    "model",
    [
        RoundTrip(QDWT(2, "frame", mode="symmetric")),
        RoundTrip(QDWT(1, "biorthogonal", mode="zero")),
        RoundTrip(QDWT(2, "complex", decimate=False)),
        QDWT(2, "orthonormal"),
        DownAndUp("frame"),
        qdwt.nn.WaveletConv2d(3, stride=2),
        qdwt.nn.WaveletPool2d(),
        qdwt.nn.Scattering(2),
    ],
    ids=["frame", "basis", "undecimated", "coefficients", "resampling", "convolution", "pooling", "scattering"],
)
def test_the_torchscript_exporter_takes_fft_wavelets(model):
    check(export(model, torch.rand(2, 3, 13, 18), dynamo=False), model, torch.rand(3, 3, 13, 18))


@pytest.mark.parametrize("dynamo", EXPORTERS)
def test_free_sides_of_an_fft_wavelet_are_refused(dynamo):
    with pytest.raises(Exception, match="use wavelet='compact'"):
        export(DownAndUp("frame"), torch.rand(2, 3, 16, 24), SIDES, dynamo)


def test_an_fft_wavelet_may_follow_a_resize():
    model = nn.Sequential(nn.Upsample((8, 12)), DownAndUp("frame"))
    with pytest.warns(UserWarning, match="unless the model resizes"):
        graph = export(model, torch.rand(2, 3, 16, 24), SIDES, dynamo=False)
    check(graph, model, torch.rand(1, 3, 8, 6))


COMPACT = {
    "periodic": lambda: RoundTrip(QDWT(2, "compact")),
    "complex": lambda: RoundTrip(QDWT(1, "compact-complex", mode="symmetric")),
    "coefficients": lambda: QDWT(1, "compact", mode="symmetric"),
    "resampling": lambda: DownAndUp("compact"),
    "symmetric": lambda: RoundTrip(QDWT(2, "compact", mode="symmetric")),
    "learnable": lambda: RoundTrip(QDWT(1, "compact", mode="zero", learnable=True)),
    "undecimated": lambda: RoundTrip(QDWT(2, "compact", mode="symmetric", decimate=False)),
    "convolution": lambda: qdwt.nn.WaveletConv2d(3, wavelet="compact", stride=2),
    "pooling": lambda: qdwt.nn.WaveletPool2d(1, "compact", mode="symmetric"),
    "scattering": lambda: qdwt.nn.Scattering(2, "compact-complex", mode="zero"),
}


@pytest.mark.parametrize(
    ("kind", "dynamo"),
    [
        *[(kind, False) for kind in COMPACT],
        *[pytest.param(kind, True, marks=pytest.mark.slow) for kind in ("complex", "coefficients", "resampling")],
    ],
)
def test_a_compact_wavelet_runs_at_any_size(kind, dynamo):
    model = COMPACT[kind]()
    with warnings.catch_warnings():
        warnings.simplefilter("error", torch.jit.TracerWarning)
        graph = export(model, torch.rand(2, 3, 16, 24), SIDES, dynamo)
    for shape in (1, 3, 33, 21), (3, 3, 6, 40), (1, 3, 1, 2):
        check(graph, model, torch.rand(shape))


@pytest.mark.slow
@pytest.mark.parametrize("wavelet", ["frame", "compact"])
def test_float16_keeps_48_db(wavelet):
    float16 = pytest.importorskip("onnxruntime.transformers.float16")
    layer, x = QDWT(2, wavelet), torch.tensor(data.camera(), dtype=torch.float32)[None, None]
    graph = float16.convert_float_to_float16(export(nn.Sequential(layer, IQDWT(layer)), x, dynamo=False))
    assert psnr(run(graph, x.half())[0], x, peak=255) > 48


@pytest.mark.parametrize("dynamo", EXPORTERS)
@pytest.mark.parametrize("is_static", [False, True], ids=["dynamic", "static"])
def test_int8_keeps_40_db(is_static, dynamo, tmp_path):
    quantization = pytest.importorskip("onnxruntime.quantization")
    x = torch.tensor(data.astronaut()[::4, ::4] / 255, dtype=torch.float32).permute(2, 0, 1)[None].contiguous()
    graph = export(DownAndUp("compact"), x, {}, dynamo)
    onnx.save(graph, tmp_path / "float.onnx")

    class Calibration(quantization.CalibrationDataReader):
        batches = iter([{graph.graph.input[0].name: x.numpy()}])

        def get_next(self):
            return next(self.batches, None)

    if is_static:
        quantization.quantize_static(tmp_path / "float.onnx", tmp_path / "int8.onnx", Calibration())
    else:
        quantization.quantize_dynamic(tmp_path / "float.onnx", tmp_path / "int8.onnx")
    quantised = onnx.load(tmp_path / "int8.onnx")
    assert {node.op_type for node in quantised.graph.node} & {"QuantizeLinear", "ConvInteger"}
    # The fused int8 convolution overflows on some CPUs, as docs/export.md says. Unfused, it is the same on all.
    assert psnr(run(quantised, x, fuses=not is_static)[0], x) > 40
