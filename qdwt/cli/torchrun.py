"""Sharing a command's files among the processes that torchrun started, and joining their reports.

A script may run several commands, and not every rank need run each. So no rank waits for another to arrive. In a
*round* each claims its own share in torchrun's store, and afterwards any share that nobody has come for. A rank that
finds its share claimed has met an earlier round, and goes on to the next.
"""

import hashlib
import itertools
import json
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from datetime import timedelta
from typing import TYPE_CHECKING

from qdwt.cli.report import Report, describe

if TYPE_CHECKING:
    from torch.distributed import Store

Work = Callable[[int], Report]  # does the share with this number

_GRACE = 10.0  # seconds from a rank's arrival until it takes the shares of those that are absent
_PULSE = 2.0  # seconds between a working rank's signs of life
_SILENCE = 120.0  # seconds without one, after which its share has failed
_POLL = 0.05


def rank_and_count() -> tuple[int, int]:
    """This process's number, and how many share the work: (0, 1) for a process on its own."""
    rank, count = os.environ.get("RANK"), os.environ.get("WORLD_SIZE")
    if rank is None or count is None:
        return 0, 1
    if not (rank.isdecimal() and count.isdecimal() and int(rank) < int(count)):
        raise ValueError(f"RANK={rank} and WORLD_SIZE={count} must be whole numbers with RANK < WORLD_SIZE")
    return int(rank), int(count)


def share_out(work: Work, identity: str) -> int:
    """Do this rank's part of the command that `identity` stands for, print the summary, and return the exit status.

    torchrun kills every rank as soon as one fails. So under it the ranks wait until all shares are done, and the one
    that did share 0 speaks and fails for them all.
    """
    rank, count = rank_and_count()
    if count == 1 or os.environ.get("TORCHELASTIC_USE_AGENT_STORE") != "True":
        report = work(rank)
        report.print(f"rank {rank} of {count}: " if count > 1 else "")
        return int(bool(report.failures))

    store = _connect()
    command = hashlib.sha256(os.fsencode(identity)).hexdigest()
    for number in itertools.count():
        current = _Round(store, f"qdwt/{os.environ.get('TORCHELASTIC_RESTART_COUNT')}/{command}/{number}", count)
        if current.claim(rank):
            break
        current.report_on(rank)  # so that no two processes write the same outputs at once
    return current.take_part(rank, work)


def _connect() -> "Store":
    """The store that torchrun's agent keeps, which outlives every rank."""
    from torch.distributed import DistError, TCPStore

    host, port = os.environ["MASTER_ADDR"], int(os.environ["MASTER_PORT"])
    try:
        return TCPStore(host, port, is_master=False, timeout=timedelta(seconds=_SILENCE))
    except DistError as error:
        raise OSError(f"cannot reach torchrun at {host}:{port}; to run alone, unset RANK") from error


class _Round:
    def __init__(self, store: "Store", name: str, count: int) -> None:
        self._store, self._name, self._count = store, name, count

    def claim(self, share: int) -> bool:
        """Whether this process is the first to ask for the share."""
        return self._add(f"claims/{share}", 1) == 1

    def take_part(self, rank: int, work: Work) -> int:
        """Do the claimed share `rank` and those left over, and wait for the rest."""
        deadline, done = time.monotonic() + _GRACE, [rank]
        with self._showing_life(done):
            self._do(rank, work)
            for share in range(self._count):
                while time.monotonic() < deadline and not self._add(f"claims/{share}", 0):
                    time.sleep(_POLL)
                if self.claim(share):
                    done.append(share)
                    self._do(share, work)
            report = sum(map(self.report_on, range(self._count)), Report())
        if 0 not in done:
            return 0
        report.print(f"{self._count} ranks: ")
        return int(bool(report.failures))

    def report_on(self, share: int) -> Report:
        """Wait for the report on a claimed share, for as long as the process that does it lives."""
        key, pulses, last_heard = f"{self._name}/reports/{share}", 0, time.monotonic()
        while not self._store.check([key]):
            time.sleep(_POLL)
            if (latest := self._add(f"pulses/{share}", 0)) != pulses:
                pulses, last_heard = latest, time.monotonic()
            elif time.monotonic() - last_heard > _SILENCE:
                self._post(share, Report(failures=[f"the process with share {share} of the files has died"]))
        return Report(**json.loads(self._store.get(key)))

    def _do(self, share: int, work: Work) -> None:
        try:
            self._post(share, work(share))
        except BaseException as error:
            self._post(share, Report(failures=[f"share {share} of the files was not finished: {describe(error)}"]))
            raise

    @contextmanager
    def _showing_life(self, shares: list[int]) -> Iterator[None]:
        """Count up the pulse of the last of `shares`, which is the one in hand."""
        stop = threading.Event()

        def pulse() -> None:
            with suppress(RuntimeError):  # the main thread reports a lost connection
                while not stop.wait(_PULSE):
                    self._add(f"pulses/{shares[-1]}", 1)

        thread = threading.Thread(target=pulse)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def _post(self, share: int, report: Report) -> None:
        self._store.set(f"{self._name}/reports/{share}", json.dumps(asdict(report)))

    def _add(self, key: str, amount: int) -> int:
        return self._store.add(f"{self._name}/{key}", amount)
