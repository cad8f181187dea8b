"""Clocks, memory, and processes that start clean."""

import contextlib
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar
from unittest import mock

Returned = TypeVar("Returned")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def timed(work: Callable[[], Returned]) -> tuple[float, Returned]:
    began = time.perf_counter()
    returned = work()
    return time.perf_counter() - began, returned


@contextlib.contextmanager
def clocked(owner: Any, name: str, spent: list[float]) -> Iterator[None]:
    """Add the seconds of each call of this function or method to `spent`."""
    function = getattr(owner, name)

    def call(*arguments: Any) -> Any:
        seconds, returned = timed(lambda: function(*arguments))
        spent.append(seconds)
        return returned

    with mock.patch.object(owner, name, call):
        yield


def best_seconds(work: Callable[[], object], patience: float = 0.3) -> float:
    """The fastest of two or more calls that fill `patience` seconds. Warm `work` up first."""
    seconds: list[float] = []
    while len(seconds) < 2 or sum(seconds) < patience:
        seconds.append(timed(work)[0])
    return min(seconds)


def peak_megabytes(usage: resource.struct_rusage | None = None) -> float:
    """A child's count starts from its parent's size, so parents of measured work stay small."""
    usage = usage or resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def in_fresh_process(function: Callable[..., Returned], *arguments: Any) -> Returned:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def environment(name: str, value: str) -> Any:
    return mock.patch.dict(os.environ, {name: value})
