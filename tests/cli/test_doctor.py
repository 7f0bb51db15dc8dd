import os
import re

import pytest
import torch

from qdwt.cli import doctor, main
from qdwt.transform import engines
from qdwt.transform.engines import cpu, gpu, portable
from qdwt.transform.engines.gpu import guard

needs_kernel = pytest.mark.skipif(not cpu.available, reason="the CPU kernel is not built")


@pytest.fixture(autouse=True)
def _small(monkeypatch):
    monkeypatch.setattr(doctor, "_CHECKED_SHAPE", (2, 13, 30))
    monkeypatch.setattr(doctor, "_TIMED_SHAPES", [(1, 2, 16, 16)])
    monkeypatch.setattr(doctor, "_TIMED_SECONDS", 1e-9)
    monkeypatch.delenv(engines.VARIABLE, raising=False)


@needs_kernel
def test_a_sound_installation(capsys):
    assert main(["doctor"]) == 0
    out = capsys.readouterr().out
    assert torch.__version__ in out
    assert f"cpu: the C++ kernel ({cpu.describe()})" in out
    assert re.findall(r"check +(.*): error \S+, ok", out)[:3] == ["cpu, float32", "cpu, float64", "portable, float32"]
    assert re.search(r"1×2×16×16: Haar [\d.]+ ms, cpu [\d.]+ ms .*, portable [\d.]+ ms", out)
    assert "FAILED" not in out
    assert engines.VARIABLE not in os.environ


def test_the_variable_keeps_the_kernels_from_running(capsys, monkeypatch):
    monkeypatch.setenv(engines.VARIABLE, "portable")
    monkeypatch.setattr(cpu, "analyse", None)
    assert main(["doctor"]) == 0
    assert "portable: QDWT_ENGINE asks for it" in capsys.readouterr().out
    assert os.environ[engines.VARIABLE] == "portable"


def test_a_wrong_variable(capsys, monkeypatch):
    monkeypatch.setenv(engines.VARIABLE, "fast")
    assert main(["doctor"]) == 1
    assert "QDWT_ENGINE must be" in capsys.readouterr().err


def test_no_kernel_is_no_failure(capsys, monkeypatch):
    monkeypatch.setattr(cpu, "available", False)
    monkeypatch.setattr(cpu, "_problem", "not built")
    assert main(["doctor"]) == 0
    assert "portable: the C++ kernel is not built" in capsys.readouterr().out


@needs_kernel
@pytest.mark.parametrize("fault", [1.001, float("nan")])
def test_a_mismatch_fails(fault, capsys, monkeypatch):
    monkeypatch.setattr(cpu, "synthesise", lambda *args, right=cpu.synthesise: right(*args) * fault)
    assert main(["doctor"]) == 1
    assert re.search(r"cpu, float32: error \S+, FAILED", capsys.readouterr().out)


def test_an_error_is_reported_and_the_next_device_examined(capsys, monkeypatch):
    monkeypatch.setattr(doctor, "_devices", lambda: 2 * [torch.device("cpu")])
    monkeypatch.setattr(portable, "analyse", lambda *args: 1 / 0)
    assert main(["doctor"]) == 1
    assert len(re.findall("FAILED +ZeroDivisionError", capsys.readouterr().out)) == 2


@pytest.mark.parametrize("failures", [{}, {torch.device("cpu"): "no C compiler"}])
def test_kernels_that_stepped_aside_fail_although_the_results_are_right(failures, capsys, monkeypatch):
    monkeypatch.setattr(cpu, "available", True)
    monkeypatch.setattr(cpu, "describe", lambda: "the GPU engine in disguise")
    monkeypatch.setitem(engines.ENGINES, "cpu", gpu)
    monkeypatch.setattr(guard, "_failures", failures)
    assert main(["doctor"]) == len(failures)
    out = capsys.readouterr().out
    assert not re.search("check.*FAILED", out)
    assert ("Triton kernels failed: no C compiler" in out) == bool(failures)
