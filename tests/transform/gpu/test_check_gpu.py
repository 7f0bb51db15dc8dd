"""`python -m scripts.check_gpu`, as far as it goes without a GPU."""

import json

import pytest
import torch

from qdwt._triton import guard
from scripts.check_gpu import __main__ as check_gpu
from scripts.check_gpu.results import Checkup, fallback


def written(folder):
    return [json.loads(line) for line in (folder / "results.jsonl").read_text(encoding="utf-8").splitlines()]


@pytest.mark.slow
def test_a_rehearsal(tmp_path, capsys):
    pytest.importorskip("xdist")
    assert check_gpu.main(["-o", str(tmp_path), "--rehearse"]) == 0, capsys.readouterr().out
    rows = written(tmp_path)
    assert {row["part"] for row in rows} == {"machine", *check_gpu.PARTS}
    assert {row.get("column") for row in rows} >= {"qdwt", "a copy", "plain torch", "compiled", "by convolution"}
    assert all(row["ms"] > 0 for row in rows if "column" in row)
    assert "Tests: 1 passed.\n\nAll is well." in (tmp_path / "summary.md").read_text(encoding="utf-8")


def test_a_part_that_runs_out_of_time_fails_and_loses_no_result(tmp_path, capsys, monkeypatch):
    Checkup(tmp_path, "calls", True).write(name="of an earlier run")
    monkeypatch.setitem(check_gpu.PARTS, "calls", 0)
    assert check_gpu.main(["-o", str(tmp_path), "--rehearse", "--only", "calls"]) == 1
    assert "calls: it ran out of time" in capsys.readouterr().out
    assert [row["part"] for row in written(tmp_path)] == ["calls", "machine", "calls"]


def test_an_error_costs_one_figure(tmp_path):
    with Checkup(tmp_path, "calls", True).figure("a name", "a column") as row:
        row["ms"] = 1 / 0
    assert written(tmp_path)[0]["failure"].startswith("ZeroDivisionError")


def test_a_fallback_from_triton_is_a_failure_once(monkeypatch):
    device = torch.device("cuda", 0)
    monkeypatch.setattr(guard, "_obstacle", lambda device: "")
    monkeypatch.setattr(guard, "_failures", {device: ("there is no compiler", False)})
    assert [fallback(device), fallback(device)] == ["the device ran plain torch, since there is no compiler", ""]
