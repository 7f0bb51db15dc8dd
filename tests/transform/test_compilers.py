import io
import shutil

import pytest
import torch
from torch import nn
from torch.fx.experimental.proxy_tensor import make_fx
from torch.testing import assert_close

import qdwt
from qdwt import QDWT, banks
from qdwt.transform.call import VARIABLE, place_on
from qdwt.transform.fourier.call import ENGINES
from qdwt.transform.functional import _call
from qdwt.transform.routes import compiled

after_2_6 = pytest.mark.skipif(torch.__version__ < "2.7", reason="see docs/installing.md")


class Shrink(nn.Module):
    def __init__(self, layer):
        super().__init__()
        self.layer = layer

    def forward(self, x):
        low, bands = coeffs = self.layer(x)
        return self.layer.inverse(qdwt.soft_threshold(coeffs, 0.1)), low, bands


@pytest.fixture(autouse=True)
def _nothing_has_run_yet():
    qdwt.clear_cache()
    torch.compiler.reset()


@pytest.mark.parametrize("mode", ["symmetric"])
@after_2_6
def test_compile_traces_one_graph(layer, device):
    model, x = Shrink(layer), torch.rand(2, 13, 16, device=device)
    assert_close(torch.compile(model, fullgraph=True, backend="eager")(x), model(x))


def namespaces(graph):
    return {node.target.namespace for node in graph.nodes if hasattr(node.target, "namespace")}


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["symmetric"])
def test_export(layer, device):
    model, x = Shrink(layer), torch.rand(2, 13, 16, device=device)
    program = torch.export.export(model, (x,))
    assert_close(program.module()(x), model(x))
    assert namespaces(program.graph) == {"aten"}


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("wavelet", ["orthonormal", "complex"])
def test_traces_hold_standard_operators_only(wavelet):
    model, x, other = Shrink(QDWT(2, wavelet)), torch.rand(2, 13, 16), torch.rand(2, 13, 16)
    traced = torch.jit.trace(model, x)
    assert {node.kind().partition("::")[0] for node in traced.inlined_graph.nodes()} == {"aten", "prim"}
    assert "PythonOp" not in str(traced.inlined_graph)
    assert_close(traced(other), model(other))
    assert_close(make_fx(model)(x)(other), model(other))
    assert namespaces(make_fx(model)(x.to("meta")).graph) == {"aten"}


@after_2_6
def test_a_compiled_model_runs_each_layer_on_the_eager_engine(path, monkeypatch):
    layers = [QDWT(1), QDWT(1, banks.Frame(ring=0.3)), QDWT(2, [banks.ComplexFrame(directions=12), "frame"])]
    x, used = torch.rand(2, 13, 16, requires_grad=True), []

    def model(x):
        return [y for layer in layers for y in (layer.inverse(layer(x).map(torch.sin)), *layer.real_bands(x)[1])]

    def run(model):
        outputs = model(x)
        return outputs, torch.autograd.grad(sum(y.sin().sum() for y in outputs), x)

    expected, read = run(model), compiled._read
    monkeypatch.setattr(compiled, "_read", lambda job: used.append(read(job).engine) or read(job))
    assert_close(run(torch.compile(model, fullgraph=True, backend="aot_eager")), expected)
    assert set(used) == {ENGINES.get(place_on(x.device), ENGINES["plain"])}


@pytest.mark.parametrize("transform", ["grad", "vmap", "jvp"])
@after_2_6
def test_torch_func_inside_a_compiled_function(transform):
    model, x = Shrink(QDWT(1)), torch.rand(2, 8, 8)

    def run(x):
        if transform == "jvp":
            return torch.func.jvp(lambda x: model(x)[0], (x,), (x.sin(),))[1]
        return getattr(torch.func, transform)(lambda x: model(x)[0].square().sum())(x)

    assert_close(torch.compile(run, fullgraph=True, backend="aot_eager")(x), run(x))


@pytest.mark.parametrize("wavelet", ["complex", "compact-complex"])
def test_the_operators_keep_torchs_rules(wavelet):
    x, call = torch.rand(2, 1, 7, 12), _call(QDWT(1, wavelet)._settings, (7, 12), "analysis", None)
    (x,) = call.to_batches([x], x)
    arguments = compiled._arguments(call, x.requires_grad_(), [True])
    torch.library.opcheck(compiled._analysis, (x, *arguments))
    parts = [part.detach().requires_grad_() for part in compiled._analysis(x, *arguments)]
    torch.library.opcheck(compiled._synthesis, (parts, *arguments))


def test_the_older_word_for_the_plain_engine(monkeypatch):
    monkeypatch.setenv(VARIABLE, "portable")
    assert place_on(torch.device("cpu")) == "plain"


def test_an_unknown_engine_is_refused(monkeypatch):
    monkeypatch.setenv(VARIABLE, "fast")
    with pytest.raises(ValueError, match="'plain' or 'auto', got 'fast'"):
        QDWT()(torch.rand(8, 8))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*complex operators")
@pytest.mark.skipif(not shutil.which("c++"), reason="Inductor needs a compiler")
@pytest.mark.parametrize("wavelet", ["orthonormal", "complex"])
@after_2_6
def test_inductor_gives_the_same_values_and_gradients(wavelet, device):
    model, x = Shrink(QDWT(1, wavelet)), torch.rand(2, 11, 16, device=device, requires_grad=True)
    ours, theirs = torch.compile(model, fullgraph=True)(x), model(x)
    assert_close(ours, theirs)
    assert_close(*(torch.autograd.grad(y[0].square().sum(), x) for y in (ours, theirs)))


@after_2_6
@pytest.mark.parametrize("dynamic", [None, True])
def test_a_compiled_layer_returns_coefficients_at_changing_sizes(dynamic):
    layer = QDWT(2, "orthonormal")
    compiled = torch.compile(layer, fullgraph=True, backend="aot_eager", dynamic=dynamic)
    for shape in [(2, 16, 16), (3, 9, 24), (2, 16, 16)]:
        x = torch.rand(shape)
        assert_close(qdwt.reconstruct(compiled(x)), x)


@pytest.mark.parametrize(
    "source", ["tuned", banks.Frame(ring=0.5), qdwt.filter_bank("frame", (16, 16)), QDWT(learnable=True).freeze()]
)
@after_2_6
def test_every_way_to_give_a_wavelet_compiles(source):
    model, x = Shrink(QDWT(2, source)), torch.rand(16, 16)
    assert_close(torch.compile(model, fullgraph=True, backend="eager")(x), model(x))


def test_the_functions_compile():
    def blur(x):
        return qdwt.reconstruct(qdwt.decompose(x, 2, "orthonormal").select(levels=1, low=True))

    x = torch.rand(16, 16)
    assert_close(torch.compile(blur, fullgraph=True, backend="eager")(x), blur(x))


@pytest.mark.parametrize("strict", [False, True])
@after_2_6
def test_an_exported_layer_is_saved_and_takes_any_batch(strict):
    layer, file = QDWT(2, "orthonormal"), io.BytesIO()
    shapes = ({0: torch.export.Dim("batch")},)
    program = torch.export.export(layer, (torch.rand(2, 13, 16),), dynamic_shapes=shapes, strict=strict)
    assert namespaces(program.graph) == {"aten"}
    torch.export.save(program, file)
    x = torch.rand(5, 13, 16)
    assert_close(qdwt.reconstruct(torch.export.load(file).module()(x)), x)
