"""One graph of a compact wavelet serves every height and width."""

import pytest
import torch
from torch import nn
from torch.export import Dim
from torch.testing import assert_close

import qdwt
from qdwt import QDWT

pytestmark = pytest.mark.skipif(torch.__version__ < "2.7", reason="see docs/installing.md")


class Shrink(nn.Module):
    def __init__(self, *args, **options):
        super().__init__()
        self.layer = QDWT(*args, **options)

    def forward(self, x):
        coeffs = self.layer(x)
        return self.layer.inverse(coeffs), self.layer.adjoint(coeffs), coeffs.low


class Blocks(nn.Module):
    def __init__(self):
        super().__init__()
        self.down, self.up = qdwt.nn.Downsample("compact"), qdwt.nn.Upsample("compact")
        self.conv = qdwt.nn.WaveletConv2d(3, 3, 1, "compact", stride=2)
        self.pool = qdwt.nn.WaveletPool2d(1, "compact", mode="symmetric")

    def forward(self, x):
        return self.up(self.down(x), size=x.shape[-2:]), self.conv(x), self.pool(x)


MODELS = [
    pytest.param(lambda: Shrink(1, "compact"), id="periodic"),
    pytest.param(lambda: Shrink(2, "compact", mode="symmetric"), id="symmetric", marks=pytest.mark.slow),
    pytest.param(lambda: Shrink(1, "compact-complex", mode="symmetric"), id="complex", marks=pytest.mark.slow),
    pytest.param(Blocks, id="blocks", marks=pytest.mark.slow),
]
SIDES = ({0: Dim("batch"), 2: Dim("height"), 3: Dim("width")},)


@pytest.mark.parametrize("make", MODELS)
def test_export(make):
    model = make()
    program = torch.export.export(model, (torch.rand(2, 3, 16, 24),), dynamic_shapes=SIDES)
    assert {node.target.namespace for node in program.graph.nodes if hasattr(node.target, "namespace")} == {"aten"}
    for shape in (3, 3, 33, 21), (1, 3, 6, 5), (1, 3, 1, 1):
        x = torch.rand(shape)
        assert_close(program.module()(x), model(x))


@pytest.mark.slow
def test_strict_export():
    model, x = Shrink(1, "compact"), torch.rand(2, 3, 33, 20)
    sides = ({2: Dim.DYNAMIC, 3: Dim.DYNAMIC},)
    program = torch.export.export(model, (torch.rand(2, 3, 16, 24),), dynamic_shapes=sides, strict=True)
    assert_close(program.module()(x), model(x))


def test_a_graph_is_real_unless_complex_bands_are_asked_for():
    program = torch.export.export(qdwt.nn.Scattering(1, "compact-complex"), (torch.rand(1, 1, 8, 8),))
    values = [node.meta.get("val") for node in program.graph.nodes]
    assert not any(value.is_complex() for value in values if isinstance(value, torch.Tensor))


@pytest.mark.parametrize("make", MODELS)
def test_compile_makes_one_graph_that_calls_the_kernels(make):
    torch.compiler.reset()
    model, graphs = make(), []
    compiled = torch.compile(
        model, backend=lambda graph, _: graphs.append(graph) or graph, dynamic=True, fullgraph=True
    )
    for shape in (2, 3, 16, 24), (4, 3, 33, 21), (5, 3, 18, 45):
        x = torch.rand(shape, requires_grad=True)
        ours, theirs = compiled(x), model(x)
        assert_close(ours, theirs)
        assert_close(*(torch.autograd.grad(y[0].sin().sum() + y[2].sin().sum(), x) for y in (ours, theirs)))
    assert len(graphs) == 1
    assert "qdwt.analyse" in graphs[0].code


def test_an_fft_wavelet_names_the_compact_ones():
    model, x = Shrink(1, "frame"), torch.rand(2, 3, 16, 24)
    with pytest.raises(ValueError, match="use wavelet='compact' or 'compact-complex'"):
        torch.export.export(model, (x,), dynamic_shapes=SIDES)
    program = torch.export.export(model, (x,), dynamic_shapes=({2: Dim.AUTO, 3: Dim.AUTO},))
    assert_close(program.module()(x), model(x))
