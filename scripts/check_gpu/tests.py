"""Every test that runs on CUDA. One that is skipped, or that passes only because Triton stepped aside, is a failure.

This module is also the plugin of pytest that chooses and records them.
"""

import os
from collections.abc import Generator
from typing import Any

import pytest
import torch

from scripts.check_gpu.results import Checkup, fallback

MOST_WORKERS = 12  # each takes a gigabyte of the device
REHEARSED = "tests/transform/gpu/test_on_a_gpu.py", "-k", "volumes"


def run(checkup: Checkup) -> None:
    workers = 1 if checkup.is_rehearsal else min(MOST_WORKERS, os.cpu_count() or 1)
    os.environ.update(OMP_NUM_THREADS="1", PYTEST_DISABLE_PLUGIN_AUTOLOAD="1")
    arguments = ["-p", "xdist.plugin", "-n", str(workers), "-p", __name__, f"--checked-device={checkup.device.type}"]
    arguments += [
        "-q",
        "--tb=short",
        "--continue-on-collection-errors",
        *(REHEARSED if checkup.is_rehearsal else ["tests"]),
    ]
    if (status := pytest.main(arguments, [_Recorder(checkup)])) not in (
        pytest.ExitCode.OK,
        pytest.ExitCode.TESTS_FAILED,
    ):
        checkup.write(failure=f"pytest ended with {status!r}; see tests.log")


class _Recorder:
    """It is only in the first process, which hears of every worker's tests."""

    def __init__(self, checkup: Checkup) -> None:
        self.checkup = checkup

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed:
            self.pytest_runtest_logreport(report)

    def pytest_runtest_logreport(self, report: pytest.TestReport | pytest.CollectReport) -> None:
        if report.passed or hasattr(report, "wasxfail"):
            if report.when == "call":
                self.checkup.write(name=report.nodeid, outcome="passed" if report.passed else "failed as expected")
        else:
            reason = report.longrepr[2] if isinstance(report.longrepr, tuple) else report.longreprtext
            errors = [line[1:].strip() for line in reason.splitlines() if line.startswith("E ")]
            self.checkup.write(name=report.nodeid, outcome=report.outcome, failure="\n".join(errors) or reason)


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--checked-device")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    """Those with this device as a parameter, and those that are skipped without a GPU. The slow ones come last."""

    def is_wanted(item: Any) -> bool:
        parameters = item.callspec.params.values() if hasattr(item, "callspec") else ()
        if any(isinstance(value, str) and value == config.option.checked_device for value in parameters):
            return True
        return any(
            "GPU" in (reason := mark.kwargs.get("reason", "")) or "CUDA" in reason
            for mark in item.iter_markers("skipif")
        )

    items[:] = sorted(filter(is_wanted, items), key=lambda item: item.get_closest_marker("slow") is not None)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_teardown(item: pytest.Item) -> Generator[None, None, None]:
    """After the test's own patches of the guard are gone."""
    try:
        return (yield)
    finally:
        if problem := fallback(torch.device(item.config.option.checked_device, 0)):
            pytest.fail(problem)
