"""Evaluating a batch on other processes or machines.

Each vector's value is computed alone, so the answer does not depend on how the batch is divided.
"""

import hashlib
import os
import pickle
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from nsbl.arrays import Floats
from nsbl.errors import FitError, InputError
from nsbl.likelihood.base import Likelihood
from nsbl.locks import has_locks

_SECONDS_FOR_A_WORKER = 20  # to join a Dask scheduler, as one started with it may be late
_RECEIVED: dict[bytes, Likelihood] = {}  # on a worker: the latest few


def _evaluate(key: bytes, pickled: bytes | None, method: str, vectors: Floats) -> Any:
    """Evaluate a chunk on a worker. Returns None if the likelihood must be sent first."""
    likelihood = _RECEIVED.get(key)
    if likelihood is None:
        if pickled is None:
            return None
        likelihood = _RECEIVED[key] = pickle.loads(pickled)
        for old in list(_RECEIVED)[:-4]:
            _RECEIVED.pop(old, None)
    return getattr(likelihood, method)(vectors)


def _die_with_parent(lock: str | None, parent: int) -> None:
    """End this worker when the fit dies, which on every system frees its lock."""

    def watch() -> None:
        if lock:
            with suppress(OSError):
                FileLock(lock).acquire(poll_interval=0.5)
        while not lock and os.getppid() == parent:  # no locks means Unix, where orphans are adopted
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class Workers:
    """Batch evaluation on a Dask client or any `concurrent.futures` executor."""

    def __init__(self, executor: Any) -> None:
        if not hasattr(executor, "submit"):
            remedy = "Pass a Dask client or a concurrent.futures executor."
            raise InputError("executor", f"{type(executor).__name__} has no submit method", remedy)
        self._executor = executor
        self._is_dask = hasattr(executor, "nthreads")
        self._packed: tuple[Likelihood, bytes, bytes] | None = None

    def _size(self) -> int:
        if self._is_dask:
            return max(1, sum(self._executor.nthreads().values()))
        return int(getattr(self._executor, "_max_workers", 0) or os.cpu_count() or 1)

    def _pack(self, likelihood: Likelihood) -> tuple[bytes, bytes]:
        import cloudpickle

        if self._packed is None or self._packed[0] is not likelihood:
            try:
                pickled = cloudpickle.dumps(likelihood)
            except (TypeError, pickle.PicklingError) as error:
                remedy = "Open files, locks and connections inside the function, not around it."
                fault = f"it cannot be sent to workers ({error})"
                raise InputError("the log-likelihood function", fault, remedy) from None
            self._packed = (likelihood, hashlib.sha256(pickled).digest(), pickled)
        return self._packed[1:]

    def __call__(self, likelihood: Likelihood, vectors: Floats, most_each: int = 0) -> Floats:
        """The vectors' values; or the leading ones', if a worker is to have `most_each` at most."""
        vectors = vectors[: self._size() * most_each or None]
        return np.concatenate(self._spread(likelihood, "__call__", vectors))

    def innovations(self, likelihood: Likelihood, vectors: Floats) -> tuple[Floats, Floats]:
        values, tables = zip(*self._spread(likelihood, "innovations", vectors), strict=True)
        return np.concatenate(values), np.concatenate(tables, axis=2)

    def _spread(self, likelihood: Likelihood, method: str, vectors: Floats) -> list[Any]:
        """What this method of the likelihood gives for each worker's chunk."""
        key, pickled = self._pack(likelihood)
        chunks = np.array_split(vectors, min(len(vectors), self._size()))
        options = {"pure": False} if self._is_dask else {}
        try:
            futures = [
                self._executor.submit(_evaluate, key, None, method, x, **options) for x in chunks
            ]
            futures = [
                self._executor.submit(_evaluate, key, pickled, method, chunk, **options)
                if future.result() is None
                else future
                for future, chunk in zip(futures, chunks, strict=True)
            ]
            return [future.result() for future in futures]
        except InputError:
            raise
        except Exception as error:
            raise FitError(
                f"The workers failed ({type(error).__name__}: {error}). Check that they still run, "
                "and have nsbl and your function's imports installed. What was computed is in "
                "the checkpoint, if there is one."
            ) from error


@contextmanager
def connected(executor: Any = None, workers: int | None = None) -> Iterator[Workers | None]:
    """Start or connect to the workers asked for. `executor` may be a scheduler's address."""
    if workers is not None:
        if executor is not None or not isinstance(workers, int) or workers < 1:
            remedy = "Give either a whole number of local processes, from 1, or an executor."
            raise InputError("workers", f"{workers!r} cannot be used", remedy)
        import loky

        with (
            tempfile.TemporaryDirectory(prefix="nsbl-", ignore_cleanup_errors=True) as folder,
            FileLock(lock) if (lock := _lock_in(folder)) else nullcontext(),
            loky.ProcessPoolExecutor(
                workers,
                initializer=partial(_die_with_parent, lock, os.getpid()),
                env={"NSBL_THREADS": "1"},
            ) as pool,
        ):
            yield Workers(pool)
    elif isinstance(executor, str):
        with _dask_client(executor) as client:
            yield Workers(client)
    else:
        yield None if executor is None else Workers(executor)


def _lock_in(folder: str) -> str | None:
    return f"{folder}/alive" if has_locks(Path(folder)) else None


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        remedy = 'Install it: pip install "dask[distributed]".'
        raise InputError("--scheduler", "Dask is not installed", remedy) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        remedy = "Start one with `dask scheduler`, and give the address that it prints."
        raise InputError("--scheduler", f"no scheduler answers ({error})", remedy) from None
    try:
        client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
    except TimeoutError:
        client.close()
        fault = f"no worker joined it within {_SECONDS_FOR_A_WORKER} s"
        raise InputError(
            "--scheduler", fault, f"Start some with `dask worker {address}`."
        ) from None
    return client
