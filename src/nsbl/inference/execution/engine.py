"""Evaluating likelihoods for a fit: counted, shared among workers, and kept in the checkpoint."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from nsbl.arrays import Floats
from nsbl.inference.execution.budget import Budget
from nsbl.inference.execution.checkpoint import Checkpoint, key_of
from nsbl.inference.execution.watch import Watchdog
from nsbl.inference.execution.workers import Workers
from nsbl.likelihood.base import HasInnovations, Likelihood
from nsbl.likelihood.function import Function

_SECONDS_BETWEEN_REPORTS = 2.0  # so that a slow batch shows life, and a quick one says nothing
_WORK_OF_A_CALL = 1e7  # what the Python around a batch costs, as floating-point operations


@dataclass
class Engine:
    """The evaluator of a fit's likelihoods, which holds its workers, checkpoint and budget."""

    workers: Workers | None = None
    checkpoint: Checkpoint | None = None
    report: Callable[[str], None] = lambda detail: None
    glimpse: Callable[[Any, Any], None] = lambda posterior, mode: None  # of the best mode so far
    budget: Budget = field(default_factory=Budget)
    evaluations: int = 0
    failures: int = 0
    first_failure: Floats | None = None
    _watchdog: Watchdog = field(default_factory=Watchdog)

    @property
    def is_out_of_budget(self) -> bool:
        """Whether the budget has ended. Each stage then does the least that gives an answer."""
        return self.budget.has_ended()

    def charge(self, likelihood: Likelihood, count: int) -> None:
        """Count a batch of `count` evaluations against the budget."""
        self.budget.work += _WORK_OF_A_CALL + count * likelihood.cost

    def log_likelihood(self, likelihood: Likelihood, vectors: Floats) -> Floats:
        """Each vector's log-likelihood. A failure is counted, and given minus infinity."""
        if not len(vectors):
            return np.empty(0)
        values = self._in_pieces(likelihood, vectors)
        self.charge(likelihood, len(vectors))
        failed = np.isnan(values)
        self.evaluations += len(vectors)
        self.failures += int(failed.sum())
        if self.first_failure is None and failed.any():
            self.first_failure = vectors[np.argmax(failed)]
        return np.where(failed, -np.inf, values)

    def with_innovations(self, likelihood: Likelihood) -> HasInnovations:
        """The likelihood, whose innovations the workers compute if there are any."""
        own = cast("HasInnovations", likelihood)
        if not self.workers:
            return own
        return SimpleNamespace(
            innovation_count=own.innovation_count,
            may_jump=own.may_jump,
            innovations=partial(self.workers.innovations, likelihood),
        )

    def _in_pieces(self, likelihood: Likelihood, vectors: Floats) -> Floats:
        """Evaluate a batch in pieces. Each is stored by its start, so the workers may change."""
        batch = key_of(likelihood.identity, vectors) if self.checkpoint else b""
        pieces, done, reported = [], 0, time.monotonic()
        while done < len(vectors):
            pieces.append(self._piece(likelihood, vectors[done:], key_of(batch, done)))
            done += len(pieces[-1])
            if time.monotonic() - reported > _SECONDS_BETWEEN_REPORTS:
                self.report(f"{done} of {len(vectors)} evaluations in this batch")
                reported = time.monotonic()
        return np.concatenate(pieces)

    def _piece(self, likelihood: Likelihood, vectors: Floats, key: bytes) -> Floats:
        """The values of as many leading vectors as were stored, or else of one piece a worker."""
        values = stored = self.checkpoint.recall(key) if self.checkpoint else None
        if values is None and self.workers:
            values = self.workers(likelihood, vectors, likelihood.piece_size)
        elif values is None:
            values = likelihood(vectors[: likelihood.piece_size])
        if isinstance(likelihood, Function):
            evaluate = partial(self.workers, likelihood) if self.workers else likelihood
            vectors = vectors[: len(values)]
            if self.checkpoint and stored is not None:
                values = self._watchdog.confirmed(evaluate, vectors, stored, self.checkpoint)
            self._watchdog.check_alive(evaluate, likelihood, vectors, values)
        if self.checkpoint and values is not stored:
            self.checkpoint.store(key, values)
        return values

    def remembered(self, compute: Callable[[], Floats], *inputs: object) -> Floats:
        """Memoise `compute()` in the checkpoint. It gives a flat array, from `inputs` alone."""
        if not self.checkpoint:
            return compute()
        key = key_of(*inputs)
        if (values := self.checkpoint.recall(key)) is None:
            values = compute()
            self.checkpoint.store(key, values)
        return values
