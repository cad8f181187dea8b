"""Running one call on a second core. Matplotlib holds the GIL, so a thread would not serve."""

import multiprocessing
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from nsbl.likelihood.lanes import THREAD_PREFIX, thread_count

T = TypeVar("T")


@contextmanager
def meanwhile(function: Callable[..., T], *arguments: Any) -> Iterator[Callable[[], T]]:
    """Start the call in a fork, where that is safe. Yields a function that gives its result."""
    result: Callable[[], T] = partial(function, *arguments)
    with ExitStack() as stack:
        if _may_fork():
            with warnings.catch_warnings(), suppress(OSError):  # as in a sandbox
                warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
                pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
                result = stack.enter_context(pool).submit(result).result
        yield result


def _may_fork() -> bool:
    """Another's thread might hold a lock, which the fork would inherit. Ours are idle."""
    others = set(threading.enumerate()) - {threading.current_thread()}
    is_alone = all(thread.name.startswith(THREAD_PREFIX) for thread in others)
    is_free = thread_count() > 1 and not multiprocessing.current_process().daemon
    return sys.platform == "linux" and is_alone and is_free
