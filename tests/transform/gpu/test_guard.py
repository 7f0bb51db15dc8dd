"""Kernels that fail must harm nobody. Plain torch stands in for them here, so that they can be made to fail at will."""

import contextlib
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest
import torch

from qdwt import QDWT
from qdwt._triton import guard, toolchain
from qdwt.transform.compact.gpu import fallback
from qdwt.transform.compact.gpu import launch as convolution_launch
from qdwt.transform.fourier import gpu
from qdwt.transform.fourier.gpu import launch, plain, trial

CPU = torch.device("cpu")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def kernels(accelerator, monkeypatch):
    stand_ins = mock.Mock(fold=mock.Mock(wraps=plain.fold), unfold=mock.Mock(wraps=plain.unfold))
    stand_ins.hold = mock.Mock(wraps=trial.hold)
    monkeypatch.setattr(launch, "fold", stand_ins.fold)
    monkeypatch.setattr(launch, "unfold", stand_ins.unfold)
    monkeypatch.setattr(trial, "hold", stand_ins.hold)
    monkeypatch.setattr(toolchain, "missing", lambda device_type: "")
    return stand_ins


def round_trip(name="frame", dtype=torch.float32):
    layer, x = QDWT(2, name), torch.arange(384, dtype=dtype, device="cpu").sin().reshape(16, 24)
    torch.testing.assert_close(layer.inverse(layer(x)), x)


def assert_steps_aside(kernels, cause):
    with pytest.warns(RuntimeWarning, match=f"qdwt doctor.*{cause}") as caught:
        round_trip()
    assert len(caught) == 1
    calls = kernels.fold.call_count, kernels.unfold.call_count
    round_trip()
    round_trip("orthonormal")
    assert (kernels.fold.call_count, kernels.unfold.call_count) == calls
    assert gpu.has_failed(CPU)
    assert cause in gpu.describe(CPU)


def test_each_kind_of_kernel_has_one_trial_and_is_then_used(kernels):
    kinds = [("frame", torch.float32), ("frame", torch.float64), ("shannon", torch.float32), ("complex", torch.float32)]
    for kind in 2 * kinds:
        round_trip(*kind)
    assert kernels.hold.call_count == len(kinds)
    assert kernels.fold.call_count == kernels.unfold.call_count == len(kinds) * (len(trial.SIZES) + 4)
    assert gpu.describe(CPU) == "Triton kernels"


@pytest.mark.parametrize("fault", [1.001, float("nan")])
@pytest.mark.parametrize("result", ["low", "bands", "spectrum"])
def test_a_wrong_result(kernels, result, fault):
    def fold(*args):
        low, bands = plain.fold(*args)
        return (low * fault, bands) if result == "low" else (low, bands * fault)

    if result == "spectrum":
        kernels.unfold.side_effect = lambda *args: plain.unfold(*args) * fault
    else:
        kernels.fold.side_effect = fold
    assert_steps_aside(kernels, "differs from plain torch")


@pytest.mark.parametrize("wrong", ["split", "merge"])
def test_a_wrong_convolution_ends_all_kernels(kernels, wrong, monkeypatch):
    for name in "split", "merge":
        monkeypatch.setattr(convolution_launch, name, getattr(fallback, name))
    round_trip("compact")
    right = getattr(fallback, wrong)
    monkeypatch.setattr(convolution_launch, wrong, lambda level, x, *rest: right(level, 1.001 * x, *rest))
    with pytest.warns(RuntimeWarning, match=f"{wrong} in torch.float64 differs"):
        round_trip("compact", torch.float64)
    round_trip()
    assert not kernels.fold.called


def test_a_missing_tool_is_reported_as_that(kernels, monkeypatch):
    monkeypatch.setattr(toolchain, "missing", lambda device_type: "Triton needs a hammer")
    kernels.fold.side_effect = RuntimeError("the build failed")
    with pytest.warns(RuntimeWarning, match="Triton needs a hammer") as caught:
        round_trip()
    assert "report" not in str(caught[0].message)
    assert gpu.describe(CPU) == "plain torch, since Triton needs a hammer (RuntimeError: the build failed)"
    assert not gpu.has_failed(CPU)


def test_a_missing_tool_is_no_excuse_for_a_wrong_result(kernels, monkeypatch):
    monkeypatch.setattr(toolchain, "missing", lambda device_type: "Triton needs a hammer")
    kernels.unfold.side_effect = lambda *args: -plain.unfold(*args)
    assert_steps_aside(kernels, "differs from plain torch")


@pytest.mark.parametrize("name", ["fold", "unfold"])
@pytest.mark.parametrize("is_proven", [False, True])
def test_an_error_in_the_trial_or_after_it(kernels, name, is_proven):
    if is_proven:
        round_trip()
    getattr(kernels, name).side_effect = ImportError("no driver")
    assert_steps_aside(kernels, "no driver")


def test_a_warning_that_is_raised_still_ends_the_kernels(kernels):
    kernels.fold.side_effect = RuntimeError("no driver")
    with pytest.raises(RuntimeWarning, match="no driver"):
        round_trip()
    round_trip()


def test_running_out_of_memory_is_not_held_against_them(kernels):
    for _ in ("in the trial", "after it"):
        kernels.fold.side_effect = torch.OutOfMemoryError()
        with pytest.raises(torch.OutOfMemoryError):
            round_trip()
        kernels.fold.side_effect = None
        round_trip()
    assert not gpu.has_failed(CPU)


def test_no_trial_is_held_during_a_capture(kernels, monkeypatch):
    is_capturing = mock.Mock(return_value=True)
    monkeypatch.setattr(torch.cpu, "is_current_stream_capturing", is_capturing, raising=False)
    round_trip()
    assert kernels.hold.call_count == kernels.fold.call_count == 0
    is_capturing.return_value = False
    round_trip()
    is_capturing.return_value = True
    kernels.fold.reset_mock()
    round_trip()
    assert (kernels.hold.call_count, kernels.fold.call_count) == (1, 2)


def test_a_launch_is_made_with_its_device_current(kernels, monkeypatch):
    current = []

    @contextlib.contextmanager
    def device(device):
        current.append(device)
        yield
        current.pop()

    monkeypatch.setattr(torch.cpu, "device", device)
    kernels.fold.side_effect = lambda *args: plain.fold(*args) if current == [CPU] else 1 / 0
    round_trip()
    assert kernels.fold.called
    assert not current


@pytest.mark.parametrize("context", [torch.inference_mode, lambda: torch.device("meta"), lambda: torch.autocast("cpu")])
def test_a_trial_neither_minds_nor_changes_the_callers_state(kernels, context, monkeypatch):
    for name in "split", "merge":
        monkeypatch.setattr(convolution_launch, name, getattr(fallback, name))
    state = torch.get_rng_state()
    with context():
        round_trip()
        round_trip("compact")
    assert len(guard._proven) == 3
    assert kernels.hold.called
    assert torch.equal(torch.get_rng_state(), state)


@pytest.mark.parametrize("fails", [False, True])
def test_threads_share_one_trial_and_one_warning(kernels, fails):
    def hold(*variant):
        time.sleep(0.05)  # so that the others arrive
        assert not kernels.fold.called
        assert not fails

    kernels.hold.side_effect, start = hold, threading.Barrier(4)
    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(4) as pool:
        warnings.simplefilter("always")
        list(pool.map(lambda _: (start.wait(), round_trip()), range(4)))
    assert (kernels.hold.call_count, len(caught), kernels.fold.called) == (1, fails, not fails)


@pytest.mark.parametrize(
    ("device", "has_triton", "capability", "expected"),
    [
        ("mps", True, None, "plain torch, since Triton does not run on mps devices"),
        ("xpu", False, None, "plain torch, since Triton is not installed"),
        ("cuda", True, (6, 1), "plain torch, since Triton needs compute capability 7.0 or later"),
        ("cuda", True, (7, 5), "Triton kernels"),
    ],
)
def test_where_the_kernels_are_tried(engine, device, has_triton, capability, expected, monkeypatch):
    monkeypatch.setattr(guard, "_obstacle", guard._obstacle.__wrapped__)
    monkeypatch.setattr(torch.version, "hip", None)
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: capability)
    with mock.patch("importlib.util.find_spec", return_value=has_triton or None):
        assert gpu.describe(torch.device(device)) == expected
