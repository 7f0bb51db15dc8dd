"""The engine and its operators, as they are without Triton."""

import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
import reference
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from qdwt import QDWT
from qdwt._triton import guard
from qdwt.cli.haar import haar
from qdwt.transform.call import VARIABLE
from qdwt.transform.fourier.gpu import trial
from qdwt.transform.fourier.gpu.level import Level
from qdwt.transform.fourier.gpu.operators import fold, unfold
from scripts.benchmark_speed.counts import count
from scripts.benchmark_speed.peers import ours

KINDS = [(4, 6, False), (4, 24, True), (4, 0, False), (8, 6, False), (8, 12, True), (8, 0, False)]


class Recorder(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.names, self.dtypes = [], set()

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        result = operator(*args, **kwargs or {})
        self.names.append(operator.name())
        self.dtypes |= {x.dtype for x in tree_leaves(result) if isinstance(x, torch.Tensor) and not x.is_cpu}
        return result


def sample(members=4, bands=6, paired=False):
    return trial.sample(Level.of(2, 12, 20, members, bands, paired), torch.complex128, torch.default_generator)


@pytest.mark.parametrize(("levels", "size"), [(1, (4, 4)), (1, (12, 20)), (2, (24, 16))])
def test_the_fallback_matches_the_reference(engine, wavelet, levels, size):
    layer, x = QDWT(levels, wavelet), torch.randn(size, dtype=torch.float64)
    with Recorder() as recorder:  # under which torch would ignore a lazy conjugate
        coeffs = layer(x)
        noise = coeffs.map(torch.randn_like)
        y = layer.inverse(noise)
    assert recorder.names.count("qdwt::fold") == recorder.names.count("qdwt::unfold") == levels
    low, bands = reference.decompose(x.numpy(), levels, wavelet)
    for result, expected in zip([coeffs.low, *coeffs.bands], [low, *bands], strict=True):
        np.testing.assert_allclose(result, expected, atol=1e-12)
    expected = reference.reconstruct(noise.low.numpy(), [band.numpy() for band in noise.bands], wavelet)
    np.testing.assert_allclose(y, expected, atol=1e-12)


@pytest.mark.parametrize("leading", [(), (2, 3), (2, 1, 2)])
@pytest.mark.parametrize(("name", "mode"), [("orthonormal", "zero"), ("complex", "symmetric")])
def test_the_engine_takes_any_leading_dimensions_and_strides(engine, name, mode, leading, monkeypatch):
    layer, x = QDWT(2, name, mode=mode), torch.randn(*leading, 13, 10, dtype=torch.float64).mT

    def results():
        coeffs = layer(x)
        bent = coeffs.map(lambda band: band.mT.tanh().contiguous().mT.conj())
        return coeffs.low, *coeffs.bands, layer.lowpass(x), layer.inverse(bent), layer.adjoint(bent)

    ours = results()
    assert all(result.is_contiguous() for result in ours)
    monkeypatch.setattr("qdwt.transform.call.place_on", lambda device: "plain")
    torch.testing.assert_close(ours, results(), rtol=0, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["orthonormal", "complex", "compact"])
def test_the_engine_runs_inside_a_compiled_graph(name, monkeypatch):
    layer, x = QDWT(2, name), torch.randn(2, 16, 24, requires_grad=True)

    def results(function):
        y = function(x)
        return y, *torch.autograd.grad(y.square().sum(), x)

    def step(x):
        return layer.inverse(layer(x).map(lambda band: 2 * band))

    expected = results(step)
    monkeypatch.setattr("qdwt.transform.routes.compiled.place_on", lambda device: "gpu")
    with mock.patch.object(guard, "run", wraps=guard.run) as run:
        torch.testing.assert_close(results(torch.compile(step, fullgraph=True, backend="aot_eager")), expected)
    assert run.call_count == 8


@pytest.mark.parametrize(("members", "bands", "paired"), KINDS)
def test_opcheck(members, bands, paired):
    spectrum, filters = sample(members, bands, paired)
    torch.library.opcheck(torch.ops.qdwt.fold, (spectrum, filters, paired, 240))
    torch.library.opcheck(torch.ops.qdwt.unfold, (*fold(spectrum, filters, paired, 240), filters, 20, paired, 240))


@pytest.mark.parametrize("device", ["cpu", "meta"])
def test_tensors_that_do_not_fit_are_refused(device):
    spectrum, filters = (x.to(device) for x in sample())
    low, bands = fold(spectrum, filters, False, 1)
    for call in (
        lambda: fold(spectrum[:, :10], filters, False, 1),
        lambda: fold(spectrum[..., :-2], filters, False, 1),
        lambda: fold(spectrum.to(torch.complex64), filters, False, 1),
        lambda: fold(spectrum.real, filters.real, False, 1),
        lambda: fold(spectrum, filters[:, :2], False, 1),
        lambda: fold(spectrum, filters[:-1], True, 1),
        lambda: unfold(low, bands[:1], filters, 20, False, 1),
        lambda: unfold(low, bands, filters, 20, True, 1),
        lambda: unfold(low, bands, filters, 21, False, 1),
        lambda: unfold(low, bands, filters, 24, False, 1),
    ):
        with pytest.raises(RuntimeError, match=r"no such level|needs a|must be complex"):
            call()


def test_off_the_cpu_each_level_is_one_operator_each_way(wavelet, mode, monkeypatch):
    layer, x = QDWT(3, wavelet, mode=mode), torch.empty(2, 25, 31, device="meta", requires_grad=True)
    with Recorder() as recorder:
        layer.inverse(layer(x)).sum().backward()
    assert [name for name in recorder.names if "fold" in name] == 2 * (3 * ["qdwt::fold"] + 3 * ["qdwt::unfold"])
    monkeypatch.setenv(VARIABLE, "plain")
    with Recorder() as recorder:
        layer.inverse(layer(x))
    assert not any("qdwt" in name for name in recorder.names)


@pytest.mark.parametrize("dtype", [torch.float16, torch.float32])
def test_off_the_cpu_nothing_makes_float64(layer, dtype):
    x = torch.empty(2, 25, 31, device="meta", dtype=dtype, requires_grad=True)
    layer.to("meta")
    with Recorder() as recorder:
        layer.inverse(layer(x)).sum().backward()
    assert dtype in recorder.dtypes
    assert not recorder.dtypes & {torch.float64, torch.complex128}


@pytest.mark.parametrize("name", ["frame", "orthonormal"])
def test_a_round_trip_is_no_more_work_than_pytorch_wavelets_9_7(name):
    operators, inputs = count(ours(name))
    assert operators <= 63
    assert inputs <= 25


def test_the_count_of_haar_is_the_one_on_paper():
    """Each level reads and writes its input in a convolution, in a concatenation and in a transposed convolution."""
    assert count(haar(3)) == (9, pytest.approx(6 * (1 + 1 / 4 + 1 / 16), abs=1e-3))


@pytest.mark.slow
def test_a_call_loads_neither_triton_nor_the_compiler():
    script = """
import sys, torch, qdwt
from qdwt.transform import call
call.place_on = lambda device: "gpu"
qdwt.reconstruct(qdwt.decompose(torch.rand(16, 16)))
assert not {"triton", "torch._dynamo"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
