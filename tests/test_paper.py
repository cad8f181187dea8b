"""The paper's verdict on the airfoil, by its own settings: DRAM, and ten KDEs of 50 draws."""

import numpy as np
import pytest

from benchmarks.paper.cases import CASES
from benchmarks.paper.method import sample

LOG_ALPHA = {"e3": -9.1, "e4": -12.4, "e5": 0.0, "e6": 0.0}
RELEVANCE = {"e3": 1.0, "e4": 1.0, "e5": 0.0, "e6": 0.0}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["e3", "e5", "e3_e4_e5_e6"])
def test_the_optimum_is_the_papers(name):
    sampled = sample(CASES[name])
    instances = [analysis.optima[0] for analysis in sampled.instances()]
    assert sampled.draws().shape[0] == 500
    for index, term in enumerate(sampled.case.terms):
        if RELEVANCE[term]:
            assert all(abs(o.log_alpha[index] - LOG_ALPHA[term]) < 0.4 for o in instances)
    # One KDE of 50 can favour a false term by chance, so the ten are judged by their median.
    for field, wanted, tolerance in (("log_alpha", LOG_ALPHA, 0.4), ("relevance", RELEVANCE, 0.01)):
        expected = pytest.approx([wanted[term] for term in sampled.case.terms], abs=tolerance)
        assert np.median([getattr(optimum, field) for optimum in instances], axis=0) == expected
        assert getattr(sampled.pooled.optima[0], field) == expected
