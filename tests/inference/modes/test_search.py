"""Modes that plain climbing misses. `python -m benchmarks.rescues` shows what each one needs."""

import numpy as np
import pytest
from scipy import integrate, stats

import nsbl
from tests.support import assert_near, codes


def four_wings(start):
    """Wang and Sun's flow, seen through x alone."""

    def drift(_, s):
        x, y, z = s
        return [0.2 * x + y * z, -x * z - 0.01 * x - 0.4 * y, -x * y - z]

    t = 0.5 * np.arange(600)
    x = integrate.solve_ivp(drift, (0, 300), start, t_eval=t, rtol=1e-10, atol=1e-12).y[0]
    return nsbl.Problem(
        equations="x' = a*x + y*z\ny' = -x*z - 0.01*x + b*y\nz' = -x*y + c*z",
        observe={"x": "x"},
        parameters=dict.fromkeys("abc", "free"),
        data={"t": t, "x": x + 0.02 * x.std() * np.random.default_rng(0).normal(size=600)},
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_hidden_states_that_start_with_the_wrong_sign_are_recovered(seed):
    result = nsbl.fit(four_wings([1, 1, 1]), draws=200, seed=seed)
    assert_near(result, {"a": 0.2, "b": -0.4, "c": -1}, within=0.01)
    assert not codes(result)


def test_a_near_twin_is_told_apart_or_the_first_warning_doubts_the_search():
    result = nsbl.fit(four_wings([-1, 1, -1]), draws=200)
    is_found = abs(result.summary()["parameters"]["b"]["mean"] + 0.4) < 0.01
    assert is_found or "the search m" in result.summary()["warnings"][0]["message"]


def test_a_known_offset_far_above_the_signal_does_not_set_the_states_size():
    t = np.arange(0, 20, 0.05)
    ripple = np.exp(-0.1 * t) * np.cos(2 * t) + np.random.default_rng(0).normal(0, 0.01, len(t))
    problem = nsbl.Problem(
        equations="x'' = -k*x - c*x' - k3*x^3",
        observe={"pressure": "x + 1e7"},
        parameters={"k": "positive", "c": "questionable", "k3": "questionable"},
        data={"t": t, "pressure": 1e7 + ripple},
    )
    result = nsbl.fit(problem, draws=200)
    assert_near(result, {"k": 4.01, "c": 0.2}, within=0.02)
    assert result.kept == ["c"] and not codes(result)


def test_a_mirror_image_too_narrow_to_hit_gets_half_the_draws():
    def log_likelihood(p):
        broad = stats.norm.logpdf(np.hypot(p["a"] - 3, p["b"] - 2), 0, 3) - 30
        peaks = stats.norm.logpdf(np.hypot(abs(p["a"]) - 3, p["b"] - 2), 0, 0.01)
        return np.logaddexp(broad, peaks)

    priors = dict.fromkeys("ab", "uniform(-10, 10)")
    result = nsbl.fit(nsbl.Problem.from_log_likelihood(log_likelihood, priors, vectorized=True))
    assert np.mean(result.draws()["a"] > 0) == pytest.approx(0.5, abs=0.07)


def test_a_parameter_that_acts_through_its_square_has_its_exact_width():
    x = np.linspace(0, 1, 200)
    y = -0.03 * x + 0.1 * np.random.default_rng(0).normal(size=200)
    problem = nsbl.Problem(
        observe={"y": {"value": "a^2*x", "noise": 0.1}},
        inputs={"x": "x"},
        parameters={"a": "free"},
        data={"x": x, "y": y},
    )
    a = np.linspace(-1, 1, 4001)
    log_density = stats.norm.logpdf(y, a[:, None] ** 2 * x, 0.1).sum(axis=1)
    exact = np.sqrt(np.average(a**2, weights=np.exp(log_density - log_density.max())))
    result = nsbl.fit(problem)
    assert result.summary()["parameters"]["a"]["sd"] == pytest.approx(exact, rel=0.1)
    assert not codes(result)


def test_an_excursion_that_the_excerpt_misses():
    """On the excerpt, the cubic term is too small to have a sign; a wrong one then diverges."""
    t = 0.1 * np.arange(12_000)
    u = 0.02 * np.sin(0.9 * t) + 6 * np.exp(-(((t - 210) / 8) ** 2)) * np.sin(1.3 * t)

    def drift(now, s):
        return [s[1], np.interp(now, t, u) - s[0] - 0.2 * s[1] - s[0] ** 3]

    x = integrate.solve_ivp(drift, (0, t[-1]), [0, 0], t_eval=t, max_step=0.1).y[0]
    problem = nsbl.Problem(
        equations="x'' = u - k*x - c*x' - k3*x^3 - k5*x^5",
        observe={"x": "x"},
        inputs={"u": {"column": "u", "hold": "linear"}},
        parameters={"k": "positive", "c": "positive", "k3": "free", "k5": "free"},
        data={"t": t, "u": u, "x": x + 0.02 * np.random.default_rng(0).normal(size=len(t))},
    )
    assert_near(nsbl.fit(problem, draws=200), {"k": 1, "c": 0.2, "k3": 1}, within=0.05)
