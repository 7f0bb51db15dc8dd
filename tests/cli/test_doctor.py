import os
import re

import pytest
import torch
from torch.overrides import TorchFunctionMode

from qdwt._triton import guard
from qdwt.cli import doctor, main
from qdwt.transform.call import VARIABLE
from qdwt.transform.compact import cpu as compact_cpu
from qdwt.transform.fourier import cpu, plain

needs_kernel = pytest.mark.skipif(not (cpu.available and compact_cpu.available), reason="the extensions are not built")


@pytest.fixture(autouse=True)
def _small(monkeypatch):
    monkeypatch.setattr(doctor, "_CHECKED_SHAPE", (2, 13, 30))
    monkeypatch.setattr(doctor, "_TIMED_SHAPES", [(1, 2, 16, 16)])
    monkeypatch.setattr(doctor, "_TIMED_SECONDS", 1e-9)
    monkeypatch.delenv(VARIABLE, raising=False)


@needs_kernel
def test_a_sound_installation(capsys):
    assert main(["doctor"]) == 0
    out = capsys.readouterr().out
    assert torch.__version__ in out
    assert re.search(f"compact wavelets +{compact_cpu.describe()}", out)
    for family, wavelet in ("FFT wavelets", "frame"), ("compact wavelets", "compact"), ("compact wavelets", "haar"):
        assert f"{family}, cpu: the C++ extension" in out
        checks = re.findall(rf"check +{family}, (.*): error \S+, ok", out)
        assert checks[:5] == ["cpu, bfloat16", "cpu, float32", "cpu, float64", "plain, bfloat16", "plain, float32"]
        assert re.search(rf"{wavelet}, 1×2×16×16: Haar [\d.]+ ms, cpu [\d.]+ ms .*, plain [\d.]+ ms", out)
    assert "FAILED" not in out
    assert VARIABLE not in os.environ


def test_the_variable_keeps_the_kernels_from_running(capsys, monkeypatch):
    monkeypatch.setenv(VARIABLE, "plain")
    monkeypatch.setattr(cpu, "analyse", None)
    assert main(["doctor"]) == 0
    assert "plain: QDWT_ENGINE asks for it" in capsys.readouterr().out
    assert os.environ[VARIABLE] == "plain"


def test_a_wrong_variable(capsys, monkeypatch):
    monkeypatch.setenv(VARIABLE, "fast")
    assert main(["doctor"]) == 1
    assert "QDWT_ENGINE must be" in capsys.readouterr().err


def test_no_kernel_is_no_failure(capsys, monkeypatch):
    monkeypatch.setattr(cpu, "available", False)
    monkeypatch.setattr(cpu, "describe", lambda: "not built")
    assert main(["doctor"]) == 0
    assert "plain: the C++ extension is not built" in capsys.readouterr().out


@needs_kernel
@pytest.mark.parametrize(("engine", "fault"), [(cpu, 1.001), (compact_cpu, float("nan"))])
def test_a_mismatch_fails(engine, fault, capsys, monkeypatch):
    monkeypatch.setattr(engine, "synthesise", lambda *args, right=engine.synthesise: right(*args) * fault)
    assert main(["doctor"]) == 1
    assert re.search(r"cpu, float32: error \S+, FAILED", capsys.readouterr().out)


def test_an_error_is_reported_and_the_next_device_examined(capsys, monkeypatch):
    monkeypatch.setattr(doctor, "_devices", lambda: 2 * [torch.device("cpu")])
    monkeypatch.setattr(plain, "analyse", lambda *args: 1 / 0)
    assert main(["doctor"]) == 1
    assert len(re.findall("FAILED +ZeroDivisionError", capsys.readouterr().out)) == 2


@pytest.mark.parametrize("is_our_fault", [False, True])
def test_kernels_that_stepped_aside_fail_unless_the_system_lacks_a_tool(is_our_fault, capsys, monkeypatch):
    monkeypatch.setattr(guard, "_failures", {torch.device("cpu"): ("something happened", is_our_fault)})
    assert main(["doctor"]) == is_our_fault
    out = capsys.readouterr().out
    assert not re.search("check.*FAILED", out)
    assert bool(re.search("FAILED +plain torch, since something happened", out)) == is_our_fault


@pytest.mark.parametrize("family", doctor._FAMILIES, ids=lambda family: family.name)
def test_off_the_cpu_half_precision_is_checked_too(family, capsys, monkeypatch):
    monkeypatch.setattr(doctor, "_CPU", torch.device("meta"))  # so that the real one passes for a GPU
    assert doctor._check(family, ["plain"], torch.device("cpu"))
    assert re.findall(r"(\w+): error", capsys.readouterr().out) == ["bfloat16", "float16", "float32", "float64"]


@pytest.mark.parametrize("allocations", [0, 1])
def test_a_mac_that_reports_mps_and_cannot_allocate_on_it(allocations, capsys, monkeypatch):
    class VirtualMac(TorchFunctionMode):
        left = allocations

        def __torch_function__(self, function, types, args=(), kwargs=None):
            kwargs = kwargs or {}
            if any(isinstance(x, torch.device) and x.type == "mps" for x in (*args, *kwargs.values())):
                if not self.left:
                    raise RuntimeError("MPS backend out of memory (MPS allocated: 0 bytes)")
                self.left, kwargs = self.left - 1, kwargs | {"device": "cpu"}
            return function(*args, **kwargs)

    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    with VirtualMac():
        assert main(["doctor"]) == 0
    assert re.search(
        r"mps:0: (Apple GPU\s+)?skipped.*MPS backend out of memory.*\s+All is well", capsys.readouterr().out
    )
