"""The plans' cache: its bounds, threads, and GPUs' streams and graphs, for which a stand-in has to do."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import torch
from torch._subclasses import FakeTensorMode
from torch.testing import assert_close

import qdwt
from qdwt import QDWT
from qdwt._torch import cache
from qdwt.banks import orbits
from qdwt.transform.fourier import plain
from qdwt.transform.fourier.plan import build_plan

CPU = torch.device("cpu")


def test_it_is_bounded_by_bytes_and_drops_what_was_used_longest_ago(monkeypatch):
    def fetch(key, size=250_000):
        return cache.cached(key, CPU, lambda: torch.empty(size))

    monkeypatch.setattr(cache, "MAX_BYTES", 3_500_000)
    qdwt.clear_cache()
    first, second, third = fetch(1), fetch(2), fetch(3)
    fetch(1), fetch(4)
    assert 3_000_000 < cache.held_bytes(CPU) <= 3_500_000
    assert fetch(1) is first
    assert fetch(3) is third
    assert fetch(2) is not second
    assert fetch(5, 10**6) is fetch(5)  # the newest stays, whatever its size
    assert cache.held_bytes(CPU) < 4_100_000


def test_many_small_plans_stay_but_not_for_free():
    qdwt.clear_cache()
    plans = [cache.cached(key, CPU, two_tensors) for key in range(200)]
    assert all(cache.cached(key, CPU, two_tensors) is plan for key, plan in enumerate(plans))
    assert cache.held_bytes(CPU) > 200 * 1000


def test_threads_with_different_sizes(layer, device, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 1)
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


def test_only_a_disturbed_caller_builds_in_another_thread():
    def builds_here():
        threads = []
        plan = cache.cached(object(), CPU, lambda: threads.append(threading.current_thread()) or torch.ones(1))
        assert not plan.is_inference()
        return threads == [threading.current_thread()]

    with torch.inference_mode():
        assert builds_here() or not hasattr(torch._C._dynamo.eval_frame, "get_eval_frame_callback")
    for mode in torch.device("meta"), torch.autocast("cpu"), FakeTensorMode(), torch.autograd.forward_ad.dual_level():
        with mode:
            assert not builds_here()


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
    with torch.inference_mode(), torch.device("cpu"):  # a mode, which asks for a thread
        assert_close(qdwt.reconstruct(qdwt.decompose(x := torch.rand(8, 8))), x)
    assert not any(tensor.is_inference() for entry in cache._shelves[CPU].entries.values() for tensor in entry.tensors)


@pytest.mark.parametrize("wavelet", ["frame", "orthonormal", "complex"])
def test_threads_build_the_same_filters_as_one(wavelet, path, monkeypatch):
    monkeypatch.setattr(orbits, "_BLOCK", 2000)
    plans = []
    for threads in (1, 3):
        monkeypatch.setattr(torch, "get_num_threads", lambda threads=threads: threads)
        plans.append(build_plan(plain, [wavelet], (80, 120), True, True, torch.float64, CPU))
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


@pytest.fixture(params=["cuda", "xpu"])
def gpu(request, monkeypatch):
    """A backend's answers about the current stream, and a record of what the allocator is told."""
    state = SimpleNamespace(device=torch.device(request.param, 0), stream="default", capturing=False, recorded=[])
    state.waited = []

    class Stream(str):
        def synchronize(self):
            state.waited.append(threading.current_thread())

    backend = getattr(torch, request.param)
    monkeypatch.setattr(backend, "is_current_stream_capturing", lambda: state.capturing, raising=False)
    monkeypatch.setattr(backend, "current_stream", lambda device: Stream(state.stream))
    monkeypatch.setattr(torch.Tensor, "record_stream", lambda tensor, stream: state.recorded.append(stream))
    monkeypatch.setattr(cache, "_shelves", {})
    monkeypatch.setattr(cache, "_captured", {})
    return state


def two_tensors():
    return torch.ones(1), torch.ones(2)


def test_the_allocator_hears_of_each_stream_once(gpu):
    for gpu.stream in ("default", "side", "side", "default"):
        cache.cached("key", gpu.device, two_tensors)
    assert gpu.recorded == ["default", "default", "side", "side"]


def test_a_plan_is_shared_only_once_the_stream_that_built_it_has_finished(gpu):
    builders = []
    for gpu.stream in ("side", "default"):
        cache.cached("key", gpu.device, lambda: builders.append(threading.current_thread()) or two_tensors())
    assert gpu.waited == builders != [threading.current_thread()]


def test_a_plan_that_a_graph_reads_is_never_freed(gpu, monkeypatch):
    plan = cache.cached("key", gpu.device, two_tensors)
    gpu.capturing = True
    assert cache.cached("key", gpu.device, two_tensors) is plan
    with pytest.raises(RuntimeError, match="before the capture"):
        cache.cached("new", gpu.device, two_tensors)
    gpu.capturing = False
    monkeypatch.setattr(cache, "MAX_BYTES", 1)
    for key in range(3):
        cache.cached(key, gpu.device, two_tensors)
    qdwt.clear_cache()
    assert cache.cached("key", gpu.device, two_tensors) is plan
