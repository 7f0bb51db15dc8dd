"""Each private part of torch that qdwt leans on still does what it is there for."""

import re
from pathlib import Path

import torch
from torch.autograd import forward_ad
from torch.fx.experimental.proxy_tensor import make_fx
from torch.utils.data import default_collate
from torch.utils.flop_counter import FlopCounterMode

import qdwt
from qdwt._torch import private

X = torch.ones(3)


def answer_under(wrap, question):
    """What `question` says of the argument of a function that `wrap` transforms."""
    answers = []
    wrap(lambda x: answers.append(question(x)) or x.sum())(X)
    return answers[0]


def test_a_constant_function_is_called_not_traced_and_its_tensor_stays_static():
    @private.constant
    def untraceable():
        return private.static(torch.ones(int(torch.tensor(3.0).numpy().item())))

    shapes = []

    def backend(graph, inputs):
        shapes.extend(node.meta["example_value"].shape for node in graph.graph.nodes if node.target is torch.sin)
        return graph

    torch.compile(lambda x: x.sum() * torch.sin(untraceable()), fullgraph=True, dynamic=True, backend=backend)(X)
    assert [type(length) for (length,) in shapes] == [int]


def test_modes_and_transforms_are_seen():
    assert not any([private.is_watched(), private.is_fx_recording(), private.is_transformed()])
    with FlopCounterMode(display=False):
        assert (private.is_watched(), private.is_fx_recording()) == (True, False)
    with forward_ad.dual_level():
        assert private.is_transformed()
    assert answer_under(make_fx, lambda _: private.is_fx_recording())
    assert answer_under(torch.func.grad, lambda _: private.is_transformed())
    assert answer_under(torch.func.functionalize, lambda _: private.is_functionalising())
    assert not answer_under(torch.func.vmap, lambda _: private.is_functionalising())


def test_tensors_without_an_address_are_told_apart():
    assert private.has_plain_memory(X)
    assert not private.has_plain_memory(torch._efficientzerotensor(3))
    for wrap in (torch.func.vmap, torch.func.grad, torch.func.functionalize):
        assert not answer_under(wrap, private.has_plain_memory)


def test_the_registries_are_those_that_torch_reads(monkeypatch):
    monkeypatch.setitem(private.default_collate_fn_map, range, lambda batch, collate_fn_map: "ours")
    assert default_collate([range(1)]) == "ours"
    assert isinstance(torch.func.vmap(qdwt.QDWT(1))(torch.rand(2, 4, 4)), qdwt.Coefficients)


def test_no_other_file_reaches_into_torch():
    sources = [path for path in Path(qdwt.__file__).parent.rglob("*.py") if path.name != "private.py"]
    pattern = r"\btorch(\.\w+)*(\.| import )_[A-Za-z]|\._dynamo_"
    assert [path.name for path in sources if re.search(pattern, path.read_text("utf-8"))] == []
