"""The one door through which a fit evaluates likelihoods."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nsbl.arrays import Floats
from nsbl.execution.checkpoint import Checkpoint, key_of
from nsbl.execution.workers import Workers
from nsbl.likelihood.base import Likelihood


@dataclass
class Engine:
    workers: Workers | None = None
    checkpoint: Checkpoint | None = None
    evaluations: int = 0
    failures: int = 0
    first_failure: Floats | None = None

    def log_likelihood(self, likelihood: Likelihood, vectors: Floats) -> Floats:
        if not len(vectors):
            return np.empty(0)

        def compute() -> Floats:
            return self.workers(likelihood, vectors) if self.workers else likelihood(vectors)

        values = self.remembered(compute, likelihood.identity, vectors)
        failed = np.isnan(values)
        self.evaluations += len(vectors)
        self.failures += int(failed.sum())
        if self.first_failure is None and failed.any():
            self.first_failure = vectors[np.argmax(failed)]
        return np.where(failed, -np.inf, values)

    def remembered(self, compute: Callable[[], Floats], *inputs: object) -> Floats:
        """`compute()`, a flat array that depends on `inputs` alone, or its stored value."""
        key = key_of(*inputs) if self.checkpoint else b""
        values = self.checkpoint.recall(key) if self.checkpoint else None
        if values is None:
            values = compute()
            if self.checkpoint:
                self.checkpoint.store(key, values)
        return values
