import numpy as np
import pytest
from scipy import stats

import nsbl


def test_an_ode_follows_its_closed_form():
    problem = nsbl.Problem(
        equations="x'' = -w^2*x",
        observe={"y": {"value": "x", "noise": 1e-12}},
        parameters={"w": "positive"},
        initial={"x": 1},
    )
    frame = nsbl.simulate(problem, {"w": 3}, times=np.linspace(0, 20, 60), initial={"x'": 3})
    np.testing.assert_allclose(frame.y, np.cos(3 * frame.t) + np.sin(3 * frame.t), atol=1e-5)


def test_an_ornstein_uhlenbeck_path_has_its_exact_transitions():
    problem = nsbl.Problem(
        equations="x' = -2*x + 0.5*xi", observe={"y": {"value": "x", "noise": 0}}, initial={"x": 0}
    )
    y = nsbl.simulate(problem, {}, times=0.25 * np.arange(40_000)).y.to_numpy()
    steps = (y[1:] - np.exp(-0.5) * y[:-1]) / np.sqrt(0.25 / 4 * (1 - np.exp(-1)))
    assert stats.kstest(steps, "norm").pvalue > 1e-3
    assert steps.std() == pytest.approx(1, abs=0.015)


def test_state_dependent_noise_is_itos():
    """The logarithm falls at the rate s^2 / 2, where Stratonovich's would stay level."""
    problem = nsbl.Problem(
        equations="x' = 0.3*x*xi", observe={"y": {"value": "log(x)", "noise": 0}}, initial={"x": 1}
    )
    y = nsbl.simulate(problem, {}, times=0.1 * np.arange(50_001)).y.to_numpy()
    assert y[-1] / 5000 == pytest.approx(-0.045, abs=4 * 0.3 / np.sqrt(5000))


def test_a_path_that_blows_up_says_when():
    problem = nsbl.Problem(
        equations="x' = x^2", observe={"y": {"value": "x", "noise": 0.1}}, initial={"x": 1}
    )
    with pytest.raises(nsbl.FitError, match=r"blew up at time 1\.[12]"):
        nsbl.simulate(problem, {}, times=0.05 + 0.1 * np.arange(30))
