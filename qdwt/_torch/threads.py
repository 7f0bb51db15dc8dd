"""Work in a fresh thread. An executor would refuse it once the main thread has ended."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


def in_thread(work: Callable[[], T]) -> Future[T]:
    """Start `work`, or do it at once if no thread can be had."""
    result: Future[T] = Future()

    def run() -> None:
        try:
            result.set_result(work())
        except BaseException as error:
            result.set_exception(error)

    try:
        threading.Thread(target=run).start()
    except RuntimeError:  # Python starts no thread while it shuts down
        run()
    return result
