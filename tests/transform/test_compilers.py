import io
import shutil

import pytest
import torch
from torch import nn
from torch.testing import assert_close

import qdwt
from qdwt import QDWT, banks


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


def test_compile_traces_one_graph(layer, device):
    model, x = Shrink(layer), torch.rand(2, 13, 16, device=device)
    assert_close(torch.compile(model, fullgraph=True, backend="eager")(x), model(x))


def test_export(layer, device):
    model, x = Shrink(layer), torch.rand(2, 13, 16, device=device)
    program = torch.export.export(model, (x,))
    assert_close(program.module()(x), model(x))


@pytest.mark.filterwarnings("ignore:.*complex operators")
@pytest.mark.skipif(not shutil.which("c++"), reason="Inductor needs a compiler")
def test_inductor_gives_the_same_values_and_gradients(device):
    model, x = Shrink(QDWT(1, "orthonormal")), torch.rand(2, 11, 16, device=device, requires_grad=True)
    ours, theirs = torch.compile(model, fullgraph=True)(x), model(x)
    assert_close(ours, theirs)
    assert_close(*(torch.autograd.grad(y[0].square().sum(), x) for y in (ours, theirs)))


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
def test_every_way_to_give_a_wavelet_compiles(source):
    model, x = Shrink(QDWT(2, source)), torch.rand(16, 16)
    assert_close(torch.compile(model, fullgraph=True, backend="eager")(x), model(x))


def test_the_functions_compile():
    def blur(x):
        return qdwt.reconstruct(qdwt.decompose(x, 2, "orthonormal").select(levels=1, low=True))

    x = torch.rand(16, 16)
    assert_close(torch.compile(blur, fullgraph=True, backend="eager")(x), blur(x))


@pytest.mark.parametrize("strict", [False, True])
def test_an_exported_layer_is_saved_and_takes_any_batch(strict):
    layer, file = QDWT(2, "orthonormal"), io.BytesIO()
    shapes = ({0: torch.export.Dim("batch")},)
    torch.export.save(torch.export.export(layer, (torch.rand(2, 13, 16),), dynamic_shapes=shapes, strict=strict), file)
    x = torch.rand(5, 13, 16)
    assert_close(qdwt.reconstruct(torch.export.load(file).module()(x)), x)
