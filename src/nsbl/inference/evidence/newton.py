"""Maximising the objective (10) by trust-region Newton (11), (12), from many starts.

The numbers are those of the paper's equations, as in `closed_form.py`.
"""

import functools
import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from nsbl.arrays import Flags, Floats
from nsbl.inference.evidence.closed_form import Evaluation, Evidence, data_precision
from nsbl.streams import fixed_stream

_MOST_STARTS = 16


@dataclass(frozen=True)
class Iterates:
    """One Newton run, with a row for its start and for each accepted step."""

    log_alpha: Floats
    relevance: Floats
    objective: Floats


@dataclass(frozen=True)
class Optimum:
    log_alpha: Floats
    relevance: Floats
    objective: float
    log_evidence: float
    effective_kernels: float
    runs: list[Iterates]  # every run that ended here


def ascend(evidence: Evidence, start: Floats) -> Iterates:
    @functools.cache
    def at(log_alpha: tuple[float, ...]) -> Evaluation:
        return evidence(np.array(log_alpha))

    offset = at(tuple(start)).log_evidence
    visited = [tuple(start)]
    minimize(
        lambda x: offset - at(tuple(x)).objective,
        start,
        jac=lambda x: -at(tuple(x)).gradient,
        hess=lambda x: -at(tuple(x)).hessian,
        method="trust-exact",
        callback=lambda x: visited.append(tuple(x)),
        options={
            "gtol": 1e-6,
            "initial_trust_radius": 2.0,
            "max_trust_radius": 8.0,
            "maxiter": 300,
        },
    )
    path = [point for point, _ in itertools.groupby(visited)]
    return Iterates(
        np.array(path),
        np.array([at(point).relevance for point in path]),
        np.array([at(point).objective for point in path]),
    )


def find_optima(evidence: Evidence, starts: Iterable[Floats]) -> list[Optimum]:
    """Every distinct optimum, the best first."""
    runs = sorted((ascend(evidence, start) for start in starts), key=lambda run: -run.objective[-1])
    optima: list[Optimum] = []
    for run in runs:
        end = run.log_alpha[-1]
        for optimum in optima:
            if np.abs(optimum.log_alpha - end).max() < 0.1:
                optimum.runs.append(run)
                break
        else:
            there = evidence(end)
            kernels = float(1 / np.sum(there.weights**2))
            optima.append(
                Optimum(end, there.relevance, there.objective, there.log_evidence, kernels, [run])
            )
    return optima


def default_starts(evidence: Evidence, hints: Iterable[Flags] = ()) -> list[Floats]:
    """Corners where each term is either wholly kept or nearly pruned. `hints` are sets to keep."""
    marginal = evidence.mixture.marginal(evidence.columns)
    kept = -np.log(marginal.mean() ** 2 + np.diag(marginal.covariance()))
    pruned = np.log(data_precision(evidence.mixture, evidence.columns)) + 5
    count = len(kept)
    if 2**count <= _MOST_STARTS:
        corners = list(itertools.product((True, False), repeat=count))
    else:
        arbitrary = fixed_stream().random((_MOST_STARTS, count)) < 0.5
        wanted = [(True,) * count, (False,) * count, *map(tuple, hints), *map(tuple, arbitrary)]
        corners = list(dict.fromkeys(wanted))[:_MOST_STARTS]
    return [np.where(corner, kept, pruned) for corner in corners]
