"""The plans' cache: its bounds, threads, and CUDA's streams and graphs, for which a stand-in has to do."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import torch
from torch.testing import assert_close

import qdwt
from qdwt import QDWT
from qdwt._torch import cache
from qdwt.banks import orbits
from qdwt.transform.filters.plan import build_plan

CPU, CUDA = torch.device("cpu"), torch.device("cuda", 0)


def test_it_is_bounded(monkeypatch):
    layer = QDWT(1, "shannon")
    for n in range(cache.MAX_PLANS + 9):
        x = torch.rand(4 + n // 14 * 4, 4 + n % 14 * 4)
        assert_close(layer.inverse(layer(x)), x)
    assert len(cache._plans[CPU]) == cache.MAX_PLANS
    monkeypatch.setattr(cache, "MAX_BYTES", 1)
    layer(torch.rand(4, 400))
    assert len(cache._plans[CPU]) == 1


def test_threads_with_different_sizes(layer, device, monkeypatch):
    monkeypatch.setattr(cache, "MAX_PLANS", 1)
    images = [torch.rand(8 * n, 16, device=device) for n in (1, 2, 3)]
    expected = [layer(x).flatten() for x in images]
    with ThreadPoolExecutor(3) as pool:
        assert_close([coeffs.flatten() for coeffs in pool.map(layer, images * 2)], expected * 2)


def test_other_defaults_do_not_leak_into_plans(layer):
    qdwt.clear_cache()
    x = torch.rand(16, 16)
    with torch.device("meta"):
        y = layer.cpu().inverse(layer(x))
    assert_close(y, x)


def test_a_first_call_after_the_main_thread_has_ended():
    program = """
import atexit, threading, torch, qdwt

def work(size):
    x = torch.rand(size, size)
    print(torch.allclose(qdwt.reconstruct(qdwt.decompose(x)), x, atol=1e-5))

qdwt.decompose
atexit.register(work, 24)
threading.Thread(target=lambda: (threading.main_thread().join(), work(16))).start()
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert result.stdout.split() == ["True", "True"], result.stderr


def test_a_plan_is_built_where_no_thread_can_start(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't create new thread at interpreter shutdown")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    qdwt.clear_cache()
    with torch.inference_mode():
        assert_close(qdwt.reconstruct(qdwt.decompose(x := torch.rand(8, 8))), x)
    assert not any(tensor.is_inference() for entry in cache._plans[CPU].values() for tensor in entry.tensors)


@pytest.mark.parametrize("wavelet", ["frame", "orthonormal", "complex"])
def test_threads_build_the_same_filters_as_one(wavelet, monkeypatch):
    monkeypatch.setattr(orbits, "_BLOCK", 200)
    plans = []
    for threads in (1, 3):
        monkeypatch.setattr(torch, "get_num_threads", lambda threads=threads: threads)
        plans.append(build_plan([wavelet], (40, 24), torch.float64, CPU, [lambda filters, width: filters] * 2))
    assert_close(*plans, rtol=0, atol=0)


def test_an_error_in_any_block_reaches_the_caller(monkeypatch):
    class Failing(qdwt.banks.Frame):
        def solve(self, block):
            if block.rows.start == 1:
                raise ValueError("the second block")
            return super().solve(block)

    monkeypatch.setattr(orbits, "_BLOCK", 1)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    with pytest.raises(ValueError, match="the second block"):
        QDWT(1, Failing())(torch.rand(16, 16))


@pytest.fixture
def cuda(monkeypatch):
    """CUDA's answers about the current stream, and a record of what the allocator is told."""
    state = SimpleNamespace(stream="default", capturing=False, recorded=[])
    monkeypatch.setattr(torch.cuda, "is_current_stream_capturing", lambda: state.capturing)
    monkeypatch.setattr(torch.cuda, "current_stream", lambda device: state.stream)
    monkeypatch.setattr(torch.Tensor, "record_stream", lambda tensor, stream: state.recorded.append(stream))
    monkeypatch.setattr(cache, "_plans", {})
    monkeypatch.setattr(cache, "_captured", {})
    return state


def two_tensors():
    return torch.ones(1), torch.ones(2)


def test_the_allocator_hears_of_each_stream_once(cuda):
    for cuda.stream in ("default", "side", "side", "default"):
        cache.cached("key", CUDA, two_tensors)
    assert cuda.recorded == ["default", "default", "side", "side"]


def test_a_plan_that_a_graph_reads_is_never_freed(cuda):
    plan = cache.cached("key", CUDA, two_tensors)
    cuda.capturing = True
    assert cache.cached("key", CUDA, two_tensors) is plan
    with pytest.raises(RuntimeError, match="before the capture"):
        cache.cached("new", CUDA, two_tensors)
    cuda.capturing = False
    for key in range(2 * cache.MAX_PLANS):
        cache.cached(key, CUDA, two_tensors)
    qdwt.clear_cache()
    assert cache.cached("key", CUDA, two_tensors) is plan
