"""This process's place among those that torchrun started: its share of the files, its device, and the joint report."""

import json
import os
from contextlib import suppress
from dataclasses import asdict
from datetime import timedelta
from typing import TYPE_CHECKING

from qdwt.cli.report import Report

if TYPE_CHECKING:
    import torch

_PATIENCE = timedelta(days=20)  # shares can differ by any amount of work; this still fits 32 bits of milliseconds


def rank_and_count() -> tuple[int, int]:
    """This process's number, and how many share the work: (0, 1) for a process on its own."""
    rank, count = os.environ.get("RANK"), os.environ.get("WORLD_SIZE")
    if rank is None or count is None:
        return 0, 1
    if not (rank.isdecimal() and count.isdecimal() and int(rank) < int(count)):
        raise ValueError(f"RANK={rank} and WORLD_SIZE={count} must be whole numbers with RANK < WORLD_SIZE")
    return int(rank), int(count)


def choose_device(name: str | None) -> "torch.device":
    """The device named, or a GPU if there is one. Plain "cuda" stands for this rank's own GPU."""
    import torch

    name = name or ("cuda" if torch.cuda.is_available() else "cpu")
    if name == "cuda" and torch.cuda.is_available():
        name = f"cuda:{int(os.environ.get('LOCAL_RANK', 0)) % torch.cuda.device_count()}"
    try:
        torch.zeros(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise ValueError(f"cannot use the device {name!r} ({str(error).splitlines()[0][:80]}); try cpu") from error
    return torch.device(name)


def conclude(report: Report) -> int:
    """Print the summary and return the exit status.

    torchrun kills every rank as soon as one fails. So under it all ranks wait for each other, and rank 0 speaks and
    fails for them all.
    """
    rank, count = rank_and_count()
    if count == 1 or "TORCHELASTIC_RUN_ID" not in os.environ:
        report.print(f"rank {rank} of {count}: " if count > 1 else "")
        return int(bool(report.failures))

    import torch.distributed as dist

    store, _, _ = next(dist.rendezvous("env://", timeout=_PATIENCE))
    store = dist.PrefixStore(f"qdwt/{os.environ.get('TORCHELASTIC_RESTART_COUNT')}", store)
    store.set(str(rank), json.dumps(asdict(report)))
    if rank > 0:
        with suppress(dist.DistNetworkError):  # the store may go down with rank 0
            store.wait(["done"])
        return 0
    report = sum((Report(**json.loads(store.get(str(other)))) for other in range(count)), Report())
    report.print(f"{count} ranks: ")
    store.set("done", "")
    return int(bool(report.failures))
