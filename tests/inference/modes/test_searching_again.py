"""Models whose sizes mislead the first search, and ridges that must not win."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import nsbl
from nsbl.analysis.checks.estimates import check_sizes
from nsbl.equations.priors import Parameter
from nsbl.fitting import pipeline
from nsbl.inference.modes.space import Student
from tests.support import assert_near, codes


@pytest.mark.slow
def test_a_hidden_current_far_above_a_diodes_knee():
    """The knee at 0.002 suggests a current a thousand times too small, and c can mimic the rest.

    The first search never finds it. The wider one does on about four seeds in five.
    """
    t = np.linspace(0, 20, 120)
    y = integrate.odeint(lambda y, _: -y / (1.5 + 0.3 / (0.002 + y)), 2.0, t, rtol=1e-10)[:, 0]
    volts = 1.5 * y + 0.3 * np.log(1 + y / 0.002) + np.random.default_rng(0).normal(0, 0.01, 120)
    problem = nsbl.Problem(
        equations="(R + Vt/(0.002 + y))*y' = -y + c*y^2",
        observe={"volts": "R*y + Vt*log(1 + y/0.002)"},
        parameters={"R": "positive", "Vt": "positive", "c": "questionable"},
        data={"t": t, "volts": volts},
    )
    fits = (nsbl.fit(problem, seed=seed, draws=100) for seed in range(4))
    found = (fit for fit in fits if fit.summary()["parameters"]["R"]["mean"] < 10)
    for result in (next(found), next(found)):
        assert_near(result, {"R": 1.5, "Vt": 0.3}, 0.03)
        assert not (result.kept or result.summary()["disturbances"])


@pytest.mark.parametrize("seed", range(2))
def test_an_outbreak_that_hardly_dents_its_population(seed):
    def drift(s, now):
        new = 0.5 * np.exp(-1.1 * (now > 20)) * s[0] * s[1] / 5e7
        return [-new, new - s[1] / 4]

    t = np.arange(50.0)
    ill = integrate.odeint(drift, [5e7, 40], t, rtol=1e-10, tcrit=[20])[:, 1]
    problem = nsbl.Problem(
        equations="""
            new = beta*exp(a*step(t - 20) + b*step(t - 35))*S*I/5e7
            S' = -new
            I' = new - I/4
        """,
        observe={"ill": {"value": "I", "distribution": "poisson"}},
        initial={"S": 5e7, "I": "I0"},
        parameters={"beta": "positive", "I0": "positive", "a": "questionable", "b": "questionable"},
        data={"t": t, "ill": np.random.default_rng(0).poisson(ill)},
    )
    result = nsbl.fit(problem, seed=seed, draws=200)
    assert_near(result, {"beta": 0.5, "a": -1.1}, 0.03)
    assert result.kept == ["a"] and not codes(result)


def test_a_plateau_far_out_does_not_outweigh_the_mode():
    """A straight line, where K is infinite, is only nine times less likely."""
    x = np.linspace(0.1, 2, 20)
    problem = nsbl.Problem(
        observe={"y": {"value": "slope*x/(1 + x/K)", "noise": 0.19}},
        inputs={"x": "x"},
        parameters={"slope": "positive", "K": "positive"},
        data={"x": x, "y": x / (1 + x / 2)},
    )
    assert 1 < np.median(nsbl.fit(problem).draws()["K"]) < 8


@pytest.mark.parametrize("side", [0, 1, -1])
def test_the_wide_prior_is_students_t(side):
    prior, exact = Student(2.5, side), stats.t(3, scale=2.5)
    values = (side or 1) * np.array([0.1, 3, 80])
    assert prior.log_density(values) == pytest.approx(exact.logpdf(values) + np.log(1 + abs(side)))
    levels = exact.cdf(values) * (1 + abs(side)) - (side > 0)
    assert prior.quantile(levels) == pytest.approx(values)


def test_the_equation_is_that_of_the_solution_with_most_weight():
    def log_likelihood(p):
        narrow = stats.norm.logpdf(p["a"], 1, 0.01) + np.log(0.2)
        return np.logaddexp(narrow, stats.norm.logpdf(p["a"], -1, 0.3) + np.log(0.8))

    prior = {"a": {"prior": "uniform(-3, 3)", "start": 1}}
    summary = nsbl.fit(nsbl.Problem.from_log_likelihood(log_likelihood, prior)).summary()
    assert [one["probability"] for one in summary["solutions"]] == pytest.approx(
        [0.8, 0.2], abs=0.01
    )
    assert summary["parameters"]["a"]["estimate"] == pytest.approx(-1, abs=0.02)


@pytest.mark.parametrize(("centre", "spread", "warns"), [(1e20, 2, 1), (1e20, 0.01, 0), (50, 2, 0)])
def test_an_absurd_value_that_the_data_do_not_hold_is_a_failed_search(centre, spread, warns):
    draws = centre * np.random.default_rng(0).lognormal(0, spread, (200, 1))
    rate = Parameter("k", "positive", "", may_run_off=True)
    assert len(list(check_sizes([rate], draws, np.ones(1)))) == warns


@pytest.mark.parametrize(("start", "is_named"), [(0.5, True), (2.1, False)])
def test_an_unconfirmed_search_names_the_starts_that_it_left(start, is_named, monkeypatch):
    locate = pipeline.locate_function
    monkeypatch.setattr(
        pipeline, "locate_function", lambda *given: replace(locate(*given), is_confirmed=False)
    )
    problem = nsbl.Problem.from_log_likelihood(
        lambda p: -50 * (p["k"] - 2) ** 2, {"k": {"prior": "positive", "start": start}}
    )
    [warning] = nsbl.fit(problem, draws=100).summary()["warnings"]
    assert ("left the starts of k" in warning["message"]) == is_named


def test_a_start_far_beyond_its_guessed_size_is_not_pinned_in_place():
    """The knee suggests a current of 0.005, and it starts at 2.3. Against least squares."""
    t = np.linspace(0, 30, 150)

    def volts(t, r, vt, start):
        y = integrate.odeint(lambda y, _: -0.8 * y / (r + vt / (0.001 + y)), start, t, rtol=1e-11)
        return r * y[:, 0] + vt * np.log1p(y[:, 0] / 0.001)

    read = volts(t, 1.3, 0.28, 2.3) + np.random.default_rng(0).normal(0, 0.02, len(t))
    best, covariance = optimize.curve_fit(volts, t, read, [1.3, 0.28, 2.3], epsfcn=1e-10)
    problem = nsbl.Problem(
        equations="(R + Vt/(0.001 + y))*y' = -0.8*y",
        observe={"volts": "R*y + Vt*log(1 + y/0.001)"},
        parameters={"R": "positive", "Vt": "positive"},
        data={"t": t, "volts": read},
    )
    found, sd = nsbl.fit(problem).summary()["parameters"]["R"], covariance[0, 0] ** 0.5
    assert found["sd"] == pytest.approx(sd, rel=0.1)
    assert found["mean"] == pytest.approx(best[0], abs=0.2 * sd)
