"""How often the {e5, e6} case has the paper's second optimum, over fresh noise."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import nsbl
from benchmarks.paper.cases import CASES, EXAMPLE, TRUTH
from benchmarks.paper.method import Sampled, sample
from benchmarks.paper.tallies import described, relevant
from nsbl.output.contents import Analysis

SEEDS = range(40)
_CASE = CASES["e5_e6"]
_START = {"theta": 0.02, "theta'": 0.0, "Cm": 0.0}


def sample_new_record(seed: int) -> Sampled:
    times = np.arange(5000) / 1000
    record = nsbl.simulate(nsbl.load(EXAMPLE), TRUTH, times=times, initial=_START, seed=seed)
    return sample(_CASE, data=record)


def _unpruned(analysis: Analysis) -> list[list[str]]:
    return [relevant(optimum, _CASE.terms) for optimum in analysis.optima]


def is_like_the_paper(analysis: Analysis) -> bool:
    """The best optimum holds e6 alone, and another prunes both."""
    found = _unpruned(analysis)
    return found[0] == ["e6"] and [] in found


def _counts(analyses: Sequence[Analysis]) -> dict[str, int]:
    found = [_unpruned(analysis) for analysis in analyses]
    return {
        "of": len(analyses),
        "several_optima": sum(len(optima) > 1 for optima in found),
        "an_optimum_with_e6_alone": sum(["e6"] in optima for optima in found),
        "best_has_e6_alone": sum(optima[0] == ["e6"] for optima in found),
        "best_has_e6_alone_and_another_prunes_both": sum(map(is_like_the_paper, analyses)),
        "best_prunes_both": sum(optima[0] == [] for optima in found),
        **{
            f"a_relevance_above_{level}": sum(
                bool(analysis.optima[0].relevance.max() > level) for analysis in analyses
            )
            for level in (0.5, 0.9)
        },
    }


def tally_seeds(records: dict[int, Sampled]) -> dict[str, Any]:
    return {
        "kde_of_500": _counts([sampled.pooled for sampled in records.values()]),
        "kdes_of_50": _counts([a for sampled in records.values() for a in sampled.instances()]),
        "optima_by_seed": {seed: described(s.pooled, _CASE.terms) for seed, s in records.items()},
    }
