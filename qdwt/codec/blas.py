"""Keeping NumPy's matrix products on one thread.

The context model's products are too small to gain from more, and BLAS's idle threads spin for long enough to slow the
torch operations that follow.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_owner = threading.Lock()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The limit holds for the whole process, but only the thread that set it can lift it.

    So one thread at a time owns it, and any others go on without waiting. Their results do not depend on it.
    """
    with ExitStack() as stack:
        if _owner.acquire(blocking=False):
            stack.callback(_owner.release)
            stack.enter_context(_libraries().limit(limits=1))
        yield


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
