"""Ranks as threads that share a store. test_commands.py runs the real torchrun."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from torch.distributed import HashStore

from qdwt.cli import torchrun
from qdwt.cli.report import Report

process = threading.local()


@pytest.fixture(autouse=True)
def _under_torchrun(monkeypatch):
    store = HashStore()
    monkeypatch.setenv("TORCHELASTIC_USE_AGENT_STORE", "True")
    monkeypatch.setattr(torchrun, "_connect", lambda: store)
    monkeypatch.setattr(torchrun, "rank_and_count", lambda: (process.rank, 3))
    monkeypatch.setattr(torchrun, "_GRACE", 600)


def command(ranks, *, failing=None):
    """Run a command on these ranks. Return their statuses, and which rank did each share."""
    done = []

    def work(share):
        done.append((share, process.rank))
        return Report(failures=["a bad file"]) if share == failing else Report(written=1)

    def run(rank):
        process.rank = rank
        return torchrun.share_out(work, "the same files")

    with ThreadPoolExecutor(3) as pool:
        return list(pool.map(run, ranks)), [rank for _, rank in sorted(done)]


def test_each_command_reports_its_own_outcome(capsys):
    assert command([0, 1, 2]) == ([0, 0, 0], [0, 1, 2])
    assert command([0, 1, 2], failing=2) == ([1, 0, 0], [0, 1, 2])
    assert command([0, 1, 2]) == ([0, 0, 0], [0, 1, 2])
    summaries = [line for line in capsys.readouterr().err.splitlines() if "3 ranks" in line]
    assert [line.split(": ")[2] for line in summaries] == ["3 written", "2 written, 1 failed", "3 written"]


@pytest.mark.parametrize("rank", [0, 2])
def test_a_rank_on_its_own_does_every_share_and_leaves_the_others_in_step(rank, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(torchrun, "_GRACE", 0)
        assert command([rank], failing=1) == ([1], [rank] * 3)
    assert command([0, 1, 2]) == ([0, 0, 0], [0, 1, 2])


def test_a_rank_that_is_interrupted_fails_the_command(capsys):
    def work(share):
        if share == 1:
            raise KeyboardInterrupt
        return Report(written=1)

    def run(rank):
        process.rank = rank
        return torchrun.share_out(work, "files")

    with ThreadPoolExecutor(3) as pool:
        pool.map(run, [1, 2])
        assert run(0) == 1
    assert "share 1 of the files was not finished" in capsys.readouterr().err


def test_a_rank_that_dies_is_not_waited_for(monkeypatch, capsys):
    monkeypatch.setattr(torchrun, "_GRACE", 0)
    monkeypatch.setattr(torchrun, "_SILENCE", 0)
    claim = torchrun._Round.claim
    monkeypatch.setattr(torchrun._Round, "claim", lambda self, share: claim(self, share) and share != 1)
    assert command([0]) == ([1], [0, 0])
    assert "the process with share 1 of the files has died" in capsys.readouterr().err
