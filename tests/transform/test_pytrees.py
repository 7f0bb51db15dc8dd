"""Models that take or return `Coefficients`, exported with a free size, compiled, or traced."""

import copy
import dataclasses
import io
from pathlib import Path

import pytest
import torch
from torch import nn
from torch.export import Dim
from torch.testing import assert_close

import qdwt
from qdwt import IQDWT, QDWT
from qdwt._torch.private import pytree

X = torch.linspace(0, 1, 2 * 24 * 32).reshape(2, 1, 24, 32)
IMAGE, BANDS = {2: Dim.AUTO, 3: Dim.AUTO}, {3: Dim.AUTO, 4: Dim.AUTO}

pytestmark = pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore::DeprecationWarning")


class Calling(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, value):
        return self.function(value)


def doubled(coeffs):
    return pytree.tree_map(lambda part: 2 * part, coeffs)


def exported(model, example, shapes, strict=False):
    file = io.BytesIO()
    torch.export.save(torch.export.export(model, (example,), dynamic_shapes=(shapes,), strict=strict), file)
    return torch.export.load(file).module()


def assert_same(found, expected):
    assert (type(found), found.size) == (qdwt.Coefficients, expected.size)
    assert_close(tuple(found), tuple(expected))


@pytest.mark.parametrize("strict", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_program_returns_coefficients_of_any_size(strict):
    if strict and not hasattr(torch.compiler, "is_exporting"):
        pytest.skip("torch 2.6 cannot tell that it is exporting")
    layer = QDWT(1, "compact", mode="zero")
    model = layer if strict else Calling(lambda x: doubled(layer(x)))
    program = exported(model, X, IMAGE, strict)
    for size in (24, 32), (23, 31), (30, 19):
        x = torch.rand(2, 1, *size)
        assert_same(program(x), model(x))


@pytest.mark.skipif(torch.__version__ < "2.13", reason="torch opens no program of a later version")
def test_a_stored_program_with_a_free_size():
    program, x = torch.export.load(Path(__file__).with_name("samples") / "program-free-v2.pt2"), torch.rand(13, 18)
    assert_same(program.module()(x), qdwt.decompose(x, 1, "compact", mode="zero"))


@pytest.mark.parametrize(("mode", "strict"), [("zero", False), pytest.param("periodic", True, marks=pytest.mark.slow)])
def test_a_program_takes_coefficients_of_any_size_with_the_same_odd_sides(mode, strict):
    if strict and not hasattr(torch.compiler, "is_exporting"):
        pytest.skip("torch 2.6 cannot tell that it is exporting")
    layer = QDWT(1, "compact", mode=mode)
    model = Calling(lambda coeffs: (layer.inverse(coeffs), coeffs.map(torch.neg)))
    program, x = exported(model, layer(X[..., :31]), [IMAGE, [BANDS]], strict), torch.rand(2, 1, 38, 21)
    image, coeffs = program(layer(x))
    assert_close(image, x)
    assert_same(coeffs, layer(x).map(torch.neg))
    with pytest.raises(ValueError, match=r"(?s)even height, odd width.*even height, even width"):
        program(layer(X))


@pytest.mark.parametrize("options", [{}, {"mode": "zero"}, {"mode": "symmetric", "decimate": False}])
@pytest.mark.parametrize("wavelet", ["compact", "compact-complex"])
def test_the_size_follows_from_the_bands(wavelet, options):
    layer = QDWT(2, wavelet, **options)
    structure = pytree.tree_structure(layer(torch.zeros(9, 12)))
    for size in (1, 2), (9, 12), (11, 12), (27, 6):
        leaves, other = pytree.tree_flatten(layer(torch.zeros(size)))
        assert (len(leaves), other) == (3, structure)
        assert pytree.tree_unflatten(leaves, structure).size == size
    for change in torch.sum, torch.Tensor.size, lambda part: part[..., :2]:
        assert pytree.tree_map(change, layer(torch.zeros(9, 12))).size == (9, 12)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(torch.compiler, "is_exporting"), reason="before torch 2.7 each size is compiled")
def test_one_compiled_graph_serves_every_size():
    layer, graphs = QDWT(2, "compact"), []
    options = {"dynamic": True, "fullgraph": True, "backend": lambda graph, _: graphs.append(graph) or graph}
    analyse, invert = torch.compile(lambda x: doubled(layer(x)), **options), torch.compile(IQDWT(layer), **options)
    for size in (32, 48), (37, 50), (40, 41):
        x = torch.rand(2, 3, *size)
        assert_same(analyse(x), layer(2 * x))
        assert_close(invert(layer(x)), x)
    assert len(graphs) == 2


@pytest.mark.parametrize(("wavelet", "size"), [("frame", (24, 32)), ("compact", (23, 19))])
def test_a_traced_model_returns_the_pair(wavelet, size):
    def work(x):
        coeffs = dataclasses.replace(copy.copy(doubled(qdwt.decompose(x, 2, wavelet)).map(torch.relu)))
        coeffs.bands[1] = -coeffs.bands[1]
        return coeffs

    x = torch.rand(2, 1, *size)
    assert_close(torch.jit.trace(work, X)(x), tuple(work(x)))


def test_the_tracer_warns_of_an_assignment_that_it_cannot_return():
    def work(x):
        coeffs = qdwt.decompose(x, 1)
        coeffs.low = 0 * coeffs.low
        return qdwt.reconstruct(coeffs)

    with pytest.warns(torch.jit.TracerWarning, match=r"replace\(low="):
        traced = torch.jit.trace(work, X)
    assert_close(traced(X), work(X))


@pytest.mark.parametrize("dynamo", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_onnx_gives_the_lowpass_and_the_bands_of_any_size(dynamo, tmp_path):
    onnxruntime, _ = pytest.importorskip("onnxruntime"), pytest.importorskip("onnxscript")
    layer, path, sides = QDWT(2, "compact", mode="zero").eval(), tmp_path / "layer.onnx", {2: "height", 3: "width"}
    free = {"dynamic_shapes": (sides,)} if dynamo else {"dynamic_axes": {"x": sides}}
    torch.onnx.export(layer, (X,), path, dynamo=dynamo, input_names=["x"], verbose=False, **free)
    x = torch.rand(2, 1, 23, 19)
    low, *bands = map(torch.from_numpy, onnxruntime.InferenceSession(path).run(None, {"x": x.numpy()}))
    assert_close((low, bands), tuple(layer(x)))
