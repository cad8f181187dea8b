"""The true mode may show only once the noise is learned."""

import numpy as np
import pytest

import nsbl
from nsbl.analysis.search.proposers import restarts
from nsbl.analysis.search.variant import Variant
from nsbl.inference.execution.budget import Budget
from nsbl.result import contents_of


def test_a_lower_mode_of_the_first_search_is_climbed_again():
    t = 0.05 * np.arange(600)
    x = np.sin(7.3 * t) + np.random.default_rng(0).normal(0, 0.1, 600)
    parts = {"observe": {"x": "a*sin(w*t)"}, "parameters": {"w": "positive", "a": "free"}}
    result = nsbl.fit(nsbl.Problem(data={"t": t, "x": x}, time="t", **parts), draws=100)
    wrong = Variant.of(contents_of(result).fitted, []).fit(
        [{"w": 2, "a": 0.1, "noise_x": 0.7}], most_steps=0
    )
    [found] = restarts.propose([np.array([7.28, 0.5, 0.7])], np.random.default_rng(0), wrong)
    assert found.values["w"] == pytest.approx(7.3, abs=0.002)


def test_a_stage_that_spends_its_share_does_not_end_the_fit():
    budget = Budget(100)
    with budget.at_most(40):
        budget.work = 50
        assert budget.has_ended()
    assert not budget.has_ended() and budget.left == 50
