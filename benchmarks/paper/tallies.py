"""The numbers that are set beside the paper's."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.paper.cases import TRUTH
from benchmarks.paper.method import Sampled
from nsbl.arrays import Floats
from nsbl.inference.evidence.newton import Optimum
from nsbl.output.contents import Analysis

KERNEL_COUNTS = (50, 100, 500, 1000)
TOLERANCE = 0.4  # in log alpha
_ON_THE_PLATEAU = -5.0  # a log alpha above this has pruned any of e3 to e6


def relevant(optimum: Optimum, terms: Sequence[str]) -> list[str]:
    pairs = zip(terms, optimum.log_alpha, strict=True)
    return [term for term, log_alpha in pairs if log_alpha < _ON_THE_PLATEAU]


def described(analysis: Analysis, terms: Sequence[str]) -> list[dict[str, Any]]:
    return [
        {
            "not_pruned": relevant(optimum, terms),
            "log_alpha": optimum.log_alpha.round(3).tolist(),
            "relevance": optimum.relevance.round(3).tolist(),
            "objective_below_best": round(analysis.optima[0].objective - optimum.objective, 3),
        }
        for optimum in analysis.optima
    ]


def _spread(values: Floats) -> dict[str, list[float]]:
    levels = np.quantile(values, [0, 0.5, 1], axis=0).round(3).tolist()
    return dict(zip(("least", "median", "most"), levels, strict=True))


def _over_instances(sampled: Sampled, kernels: int) -> dict[str, Any]:
    case, instances = sampled.case, sampled.instances(kernels)
    best = [analysis.optima[0] for analysis in instances]
    log_alpha, real = np.array([o.log_alpha for o in best]), [t for t in case.terms if TRUTH[t]]
    steps = [len(run.objective) - 1 for a in instances for o in a.optima for run in o.runs]
    return {
        "log_alpha": _spread(log_alpha),
        "relevance": _spread(np.array([optimum.relevance for optimum in best])),
        "near_the_paper": int((np.abs(log_alpha - case.reported) < TOLERANCE).all(axis=1).sum()),
        "exactly_the_real_terms": sum(relevant(optimum, case.terms) == real for optimum in best),
        "with_several_optima": sum(len(analysis.optima) > 1 for analysis in instances),
        "newton_steps": {"median": float(np.median(steps)), "most": max(steps)},
    }


def tally(sampled: Sampled) -> dict[str, Any]:
    draws = np.concatenate(sampled.chains)
    return {
        "terms": sampled.case.terms,
        "paper_log_alpha": sampled.case.reported,
        "before_pruning": {
            name: {"mean": values.mean(), "sd": values.std()}
            for name, values in zip(sampled.names, draws.T, strict=True)
        },
        "optima_of_all_500_draws": described(sampled.pooled, sampled.case.terms),
        "ten_kdes_by_kernels": {count: _over_instances(sampled, count) for count in KERNEL_COUNTS},
    }
