"""Delayed states, against the method of steps and a filter that holds the whole past."""

import math

import numpy as np
import pytest
from scipy import stats

from nsbl.likelihood.simulator import Simulator
from tests.likelihood.paths import every_way, filter_of, path


def by_steps(t, rate, delay):
    """x' = -rate*x(t - delay), from a past of 1."""
    terms = (
        np.maximum(t - (n - 1) * delay, 0) ** n * (-rate) ** n / math.factorial(n)
        for n in range(60)
    )
    return sum(terms)


@every_way
@pytest.mark.parametrize(("delay", "error"), [(1.0, 1e-7), (0.737, 2e-5)])
def test_a_linear_equation_follows_the_method_of_steps(way, delay, error):
    t = np.linspace(0, 6, 31)
    [x] = path("x' = -1.2*delay(x, k)", {"x": 1}, t, way, delay)
    np.testing.assert_allclose(x, by_steps(t, 1.2, delay), atol=error)


@every_way
def test_with_a_delay_shorter_than_a_step_the_error_falls_as_the_steps_square(way):
    t = np.linspace(0, 6, 31)
    for substeps in (4, 16):
        [x] = path("x' = -1.2*delay(x, k)", {"x": 1}, t, way, 0.01, substeps)
        np.testing.assert_allclose(x, by_steps(t, 1.2, 0.01), atol=(1.2 * 0.2 / substeps) ** 2 / 2)


@every_way
def test_the_pantograph_equation_has_a_delay_that_grows(way):
    t = np.linspace(0, 3, 31)
    [x] = path("x' = -k*delay(x, t/2)", {"x": 1}, t, way)
    series = sum((-t) ** n * 0.5 ** (n * (n - 1) / 2) / math.factorial(n) for n in range(30))
    np.testing.assert_allclose(x, series, atol=0.025**2 / 2)  # its first step has no past yet


@every_way
def test_any_expression_has_a_past(way):
    t = np.linspace(0, 4, 41)
    equations = "x' = 1\nz' = delay(delay(x^2 + u, 0.25) + t, k)"
    _, z = path(equations, {"x": 0, "z": 0}, t, way, 0.75, inputs={"u": "u"}, data={"u": 3 * t})
    late = np.maximum(t - 1, 0)
    np.testing.assert_allclose(z, late**3 / 3 + 1.5 * late**2 + t**2 / 2 - 0.75 * t, atol=1e-7)


@every_way
def test_a_jump_comes_back_after_the_delay(way):
    t = np.linspace(0, 4, 9)
    _, z = path("x' = 0\nz' = delay(x, k)\nwhen t > 0.6: x = 1", {"x": 0, "z": 0}, t, way, 1.13)
    np.testing.assert_allclose(z, np.maximum(t - 1.73, 0), atol=1e-5)


def test_an_uncertain_start_is_carried_through_the_past_exactly():
    t = np.linspace(0, 8, 41)
    shape = by_steps(t, 1.2, 1.0)
    y = 1.3 * shape + 0.1 * np.random.default_rng(0).standard_normal(len(t))
    sensor = {"y": {"value": "x", "noise": 0.1}}
    filter = filter_of("x' = -k*delay(x, 1)", {"x": "normal(1, 0.5)"}, t, y, observe=sensor)
    exact = stats.multivariate_normal(shape, 0.25 * np.outer(shape, shape) + 0.01 * np.eye(41))
    assert filter.using(substeps=16)(np.array([[1.2]]))[0] == pytest.approx(
        exact.logpdf(y), abs=0.01
    )


def exact_with_noise(t, rate, push, noise):
    """The record's distribution under x' = -rate*x(t - 1) + push*xi, from a past of 1."""
    fine = np.arange(0.005, t[-1], 0.01)
    since = t[:, None] - fine
    grid = np.arange(0, t[-1] + 0.01, 0.01)
    steps = np.ones(len(grid) + 100)  # the fundamental solution, by the trapezium rule
    steps[:100] = 0.0
    for i in range(100, len(steps) - 1):
        steps[i + 1] = steps[i] - 0.005 * rate * (steps[i - 100] + steps[i - 99]) * (i >= 200)
    response = np.interp(since, grid, steps[100:], left=0.0)
    mean = np.interp(t + 1, grid, steps[100:])
    covariance = 0.01 * push**2 * response @ response.T + noise**2 * np.eye(len(t))
    return stats.multivariate_normal(mean[:-10], covariance[:-10, :-10])


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.02, 0.1])
def test_with_process_noise_the_past_is_taken_as_known_at_little_cost(noise):
    """The exact likelihood of the delayed term's coefficient has much the same peak and width."""
    t, rates = np.linspace(0, 41, 411), np.linspace(0.6, 1.4, 9)
    y = exact_with_noise(t, 1.0, 0.3, noise).rvs(random_state=np.random.default_rng(1))
    sensor = {"y": {"value": "x", "noise": noise}}
    filter = filter_of("x' = -k*delay(x, 1) + 0.3*xi", {"x": 1}, t[:-10], y, observe=sensor)

    def peak(values):
        bend, slope, _ = np.polyfit(rates, values, 2)
        return -slope / (2 * bend), (-2 * bend) ** -0.5

    centre, sd = peak([exact_with_noise(t, rate, 0.3, noise).logpdf(y) for rate in rates])
    found, width = peak(filter.using(substeps=2)(rates[:, None]))
    assert abs(found - centre) < 0.5 * sd and width == pytest.approx(sd, rel=0.1)


def test_a_forecast_sets_out_from_the_filters_past():
    t = np.linspace(0, 8, 81)
    filter, vectors = (
        filter_of("x' = -k*delay(x, 1)", {"x": 1}, t).using(substeps=2),
        np.array([[1.2]]),
    )
    origins, restarts = filter.predictions(vectors).mean, np.arange(25, 81, 7)
    paths = Simulator(filter.dynamics).paths(
        filter.schedule, vectors, origins, filter.scheme, restarts=restarts
    )
    np.testing.assert_allclose(paths[0, 25:, 0], by_steps(t, 1.2, 1.0)[25:], atol=1e-5)


def test_lanes_have_delays_of_their_own_and_a_negative_one_has_no_likelihood():
    filter = filter_of("x' = -delay(x, k)", {"x": 1}, np.linspace(0, 6, 31))
    delays = np.array([[0.3], [2.0], [-0.1], [np.nan], [1e300], [0.9]])
    together = filter(delays)
    np.testing.assert_array_equal(together, [filter(one[None])[0] for one in delays])
    assert np.isfinite(together).tolist() == [True, True, False, False, True, True]


def test_a_function_that_saturates_does_not_hide_a_negative_delay():
    filter = filter_of("x' = -tanh(delay(x, k))", {"x": 1}, np.linspace(0, 6, 31))
    assert np.isfinite(filter(np.array([[0.3], [-0.3]]))).tolist() == [True, False]
