"""Running decoders in a second process, so that a file which crashes one costs only that file.

A process serves one call at a time, so another is started when all are busy. They end with their parent. They are
started afresh and not forked, which is unsafe beside threads and impossible on Windows. Nor do they come from
multiprocessing, which would run the user's script again. They guard against crashes, and are no sandbox.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO, ParamSpec, TypeVar

_P = ParamSpec("_P")
_T = TypeVar("_T")
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _serve; _serve()"
_READY = b"qdwt is ready\n"
_SECONDS_TO_END = 5

_users = 0
_idle: list["_Worker"] = []  # appending and popping are atomic


class CrashError(ValueError):
    """The process died while it read a file."""


@contextmanager
def enabled() -> Iterator[None]:
    """Within this block, `call` uses a second process, from any thread."""
    global _users
    _users += 1
    try:
        yield
    finally:
        _users -= 1


def call(function: Callable[_P, _T], *args: _P.args, **kwargs: _P.kwargs) -> _T:
    """Call a function that can be imported by its name. Paths must be absolute."""
    if not _users:
        return function(*args, **kwargs)
    request = pickle.dumps((function, args, kwargs), pickle.HIGHEST_PROTOCOL)
    if worker := _take_idle():
        with suppress(CrashError):  # an earlier file may have done the damage, so only a new process can tell
            return _ask(worker, request)
    return _ask(_Worker(), request)


@atexit.register
def stop() -> None:
    """End the processes that are idle. The next call starts a new one."""
    while worker := _take_idle():
        worker.close()


def _take_idle() -> "_Worker | None":
    with suppress(IndexError):
        return _idle.pop()
    return None


def _ask(worker: "_Worker", request: bytes) -> Any:
    try:
        result, error = worker.ask(request)
    except BaseException:  # Ctrl-C too, after which the next answer would be to the wrong question
        worker.close()
        raise
    _idle.append(worker)
    if error is not None:
        raise error
    return result


class _Worker:
    def __init__(self) -> None:
        command = [sys.executable, "-c", _START, *map(os.path.abspath, sys.path)]
        # Decoders remark on every oddity of a file, without naming it. What matters becomes an error or a note.
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
        assert self._process.stdin
        assert self._process.stdout
        self._requests, self._answers = self._process.stdin, self._process.stdout
        self._is_ready = False

    def ask(self, request: bytes) -> tuple[Any, Exception | None]:
        try:
            self._is_ready = self._is_ready or any(line.endswith(_READY) for line in self._answers)
            self._requests.write(request)
            self._requests.flush()
            return pickle.load(self._answers)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise self._cause_of_death() from None

    def close(self) -> None:
        self._process.kill()
        with suppress(OSError), self._process:  # closes the pipes, and waits
            pass

    def _cause_of_death(self) -> BaseException:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_SECONDS_TO_END)
        status = self._process.returncode or 0
        if status == -signal.SIGINT:
            return KeyboardInterrupt()
        how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        if not self._is_ready:
            return OSError(f"cannot start {sys.executable} to read it ({how})")
        return CrashError(
            f"its decoder crashed ({how}): the file is damaged, too large for this machine's memory, or meets a bug "
            "in that library; try saving it again with another program"
        )


def _serve() -> None:
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # as it is for a job in the background of a script
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C must also end a decoder that hangs
    with open(0, "rb") as requests, open(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # so that nothing which a library prints gets among the answers
        answers.write(_READY)
        answers.flush()
        while requests.peek(1):
            pickle.dump(_answer(requests), answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()


def _answer(requests: BinaryIO) -> tuple[Any, Exception | None]:
    try:
        function, args, kwargs = pickle.load(requests)
        return function(*args, **kwargs), None
    except Exception as error:
        try:
            return None, pickle.loads(pickle.dumps(error))
        except Exception:  # the exceptions of some libraries cannot be rebuilt
            return None, ValueError(str(error))
