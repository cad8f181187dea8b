"""A positive slope that trades with an offset along a sharp, straight ridge."""

import numpy as np
import pytest
from scipy import signal

import nsbl
from nsbl.analysis.search.sandwich import widened
from nsbl.inference.execution.engine import Engine
from nsbl.inference.modes.found_modes import under_wide_priors
from nsbl.inference.modes.straightening import straightened
from nsbl.problem.problem import statement_of

X = np.linspace(99, 101, 60)
Y = 2 * X + 5 + np.random.default_rng(0).normal(0, 1, 60)
DESIGN = np.column_stack([X, np.ones(60)])


def located(model, parameters, start):
    problem = nsbl.Problem(
        observe={"y": {"value": model, "noise": 1}},
        inputs={"x": "x"},
        parameters=parameters,
        data={"x": X, "y": Y},
    )
    setup = statement_of(problem).setup
    sizes = 1e3 * np.abs(start)
    posterior, [mode] = under_wide_priors(
        setup.model.parameters, sizes, np.array([start]), setup.filter, Engine()
    )
    return posterior, mode


def test_a_scale_is_taken_by_its_value_only_where_that_straightens_the_ridge():
    posterior, mode = located("a*x + b", {"a": "positive", "b": "free"}, [2.0, 5.0])
    assert posterior.space.is_log[0] and not straightened(posterior, mode).is_log.any()
    product = {"a": "lognormal(median=2, sigma=0.2)", "b": "lognormal(median=1, sigma=0.2)"}
    assert straightened(*located("a*b*x", product, [2.0, 1.0])).is_log.all()


def test_widened_draws_stay_on_the_ridge():
    posterior, mode = located("a*x + b", {"a": "positive", "b": "free"}, [2.0, 5.0])
    exact = (np.linalg.lstsq(DESIGN, Y)[0], np.linalg.inv(DESIGN.T @ DESIGN))
    draws = np.random.default_rng(1).multivariate_normal(*exact, (4, 500))
    wider = widened(posterior, mode, posterior.space.points(draws), 2.0)
    middle = wider @ [100, 1]  # the line's height in the middle is the readings' mean
    assert middle.mean() == pytest.approx(Y.mean(), abs=0.02)
    assert middle.std() == pytest.approx(2 / 60**0.5, rel=0.05)


def test_the_widening_does_not_move_the_estimate():
    """The slope's widened draws would pass zero, so they are bent, and their mean moves."""
    rng, t = np.random.default_rng(0), np.arange(600.0)
    u, drift = 100 + np.sin(t / 40), signal.lfilter([0.3], [1, -0.97], rng.normal(size=600))
    y = 0.1 * u + (drift - np.polyval(np.polyfit(u, drift, 1), u)) / 4
    problem = nsbl.Problem(
        equations="x' = -x",
        observe={"y": "x + a*u + b"},
        inputs={"u": "u"},
        initial={"x": 0},
        parameters={"a": "positive", "b": "free"},
        data={"t": t, "u": u, "y": y},
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("nsbl.analysis.noise.learning.PROPOSERS", ())
        summary = nsbl.fit(problem).summary()
    a, b = (summary["parameters"][name]["estimate"] for name in "ab")
    assert summary["noise"]["widening"] > 2
    assert a * u.mean() + b == pytest.approx(y.mean(), abs=0.01)
