"""Fast rates, against closed forms, grids and SciPy's Radau."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.integrate import solve_ivp

import nsbl
from tests.support import assert_near, codes

ROBERTSON = "a' = -k1*a + k3*b*c\nb' = k1*a - k3*b*c - k2*b^2\nc' = k2*b^2"
RATES = {"k1": 0.04, "k2": 3e7, "k3": 1e4}


def radau(drift, start, t):
    return solve_ivp(drift, (t[0], t[-1]), start, "Radau", t, rtol=1e-10, atol=1e-14).y


@pytest.fixture(scope="module")
def robertson():
    def drift(_, s):
        first, second, third = 0.04 * s[0], 3e7 * s[1] ** 2, 1e4 * s[1] * s[2]
        return [third - first, first - third - second, second]

    t = np.r_[0, np.geomspace(1e-4, 1e5, 60)]
    return t, radau(drift, [1, 0, 0], t)


@pytest.fixture(scope="module")
def van_der_pol():
    t = np.linspace(0, 3000, 301)
    return t, radau(lambda _, s: [s[1], 1000 * (1 - s[0] ** 2) * s[1] - s[0]], [2, 0], t)[0]


def kinetics(data, **noise):
    return nsbl.Problem(
        equations=ROBERTSON,
        observe={name: {"value": name, **noise} for name in "abc"},
        initial={"a": 1, "b": 0, "c": 0},
        parameters=dict.fromkeys(RATES, "positive"),
        data=data,
    )


def relaxation(data, **noise):
    return nsbl.Problem(
        equations="x'' = mu*(1 - x^2)*x' - x",
        observe={"x": {"value": "x", **noise}},
        initial={"x": 2, "x'": 0},
        parameters={"mu": "positive"},
        data=data,
    )


def test_robertsons_kinetics_match_radau(robertson):
    t, path = robertson
    ours = nsbl.simulate(kinetics(None, noise=1e-30), RATES, times=t)
    assert pytest.approx(path, rel=1e-4, abs=1e-11) == ours[list("abc")].to_numpy().T


def test_robertsons_kinetics_are_fitted_with_no_starts(robertson):
    t, path = robertson
    noisy = path + 0.02 * path.max(axis=1, keepdims=True) * np.random.default_rng(0).normal(
        size=path.shape
    )
    result = nsbl.fit(kinetics({"t": t} | dict(zip("abc", noisy, strict=True))), draws=200)
    assert_near(result, RATES, within=0.3)
    assert not codes(result)


def test_van_der_pol_at_a_thousand_matches_radau(van_der_pol):
    t, x = van_der_pol
    ours = nsbl.simulate(relaxation(None, noise=1e-30), {"mu": 1000}, times=t)
    assert ours.x.to_numpy() == pytest.approx(x, abs=1e-3)


def test_van_der_pol_at_a_thousand_is_fitted_with_no_starts(van_der_pol):
    t, x = van_der_pol
    noisy = x + 0.03 * np.random.default_rng(0).normal(size=len(t))
    result = nsbl.fit(relaxation({"t": t, "x": noisy}), draws=200)
    assert_near(result, {"mu": 1000}, within=0.01)
    assert not codes(result)


@pytest.mark.slow
def test_a_stiff_model_that_has_no_value_at_any_start():
    t = np.linspace(0, 4000, 200)
    x = radau(lambda _, s: [s[1], 1000 * (1 - s[0] ** 2) * s[1] - s[0]], [2, 0], t)[0]
    noisy = x + 0.03 * np.random.default_rng(0).normal(size=len(t))
    assert_near(nsbl.fit(relaxation({"t": t, "x": noisy}), draws=200), {"mu": 1000}, within=0.01)


@pytest.mark.parametrize("rows", [12, 150])
def test_a_rate_that_is_bounded_only_from_below_has_its_whole_tail(rows):
    t = np.linspace(0, 24, rows)

    def curve(ka):
        return 10 * ka / (ka - 0.1) * (np.exp(-0.1 * t) - np.exp(-ka * t))

    y = curve(80) + 0.3 * np.random.default_rng(0).normal(size=rows)
    problem = nsbl.Problem(
        equations="gut' = -ka*gut\nC' = ka*gut - 0.1*C",
        observe={"y": {"value": "C", "noise": 0.3}},
        initial={"gut": 10, "C": 0},
        parameters={"ka": "lognormal(median=20, sigma=1.5)"},
        data={"t": t, "y": y},
    )
    logs = np.linspace(-1, 11, 4000)
    density = stats.norm.logpdf(y, curve(np.exp(logs)[:, None]), 0.3).sum(axis=1)
    mass = np.cumsum(np.exp(density - density.max()) * stats.norm.pdf(logs, np.log(20), 1.5))
    interval = nsbl.fit(problem, draws=4000).summary()["parameters"]["ka"]["interval"]
    assert np.log(interval) == pytest.approx(
        np.interp([0.025, 0.975], mass / mass[-1], logs), abs=0.2
    )


def test_an_activation_energy_is_found_from_end_points_alone():
    kelvin = np.linspace(290, 400, 24)

    def left(log_a, energy):
        return 1 / (1 + 60 * np.exp(log_a - energy / (8.314 * kelvin)))

    c = left(np.log(5e13), 1e5) + 0.01 * np.random.default_rng(0).normal(size=len(kelvin))
    columns = {"run": np.repeat(range(24), 2), "t": np.tile([0, 60], 24), "T": np.repeat(kelvin, 2)}
    problem = nsbl.Problem(
        equations="c' = -A*exp(-E/(8.314*T))*c^2",
        observe={"c": {"value": "c", "noise": 0.01}},
        inputs={"T": "T"},
        initial={"c": 1},
        parameters={"A": "positive", "E": "positive"},
        data=columns | {"c": np.column_stack([np.full(24, np.nan), c]).ravel()},
        group="run",
    )
    best, covariance = optimize.curve_fit(
        lambda _, *p: left(*p), kelvin, c, [31, 1e5], np.full(24, 0.01), absolute_sigma=True
    )
    result, sd = nsbl.fit(problem), np.sqrt(covariance[1, 1])
    energy = result.summary()["parameters"]["E"]
    assert energy["mean"] == pytest.approx(best[1], abs=0.2 * sd)
    assert energy["sd"] == pytest.approx(sd, rel=0.15)
    assert not codes(result)


@pytest.mark.parametrize("rows", [40, 400])
@pytest.mark.parametrize(("term", "order"), [("sqrt(h)", 0.5), ("h^0.7", 0.7)])
def test_a_state_that_runs_out_stays_at_zero(term, order, rows):
    t = np.linspace(0, 12, rows)
    level = np.maximum(1 - 0.5 * (1 - order) * t, 0) ** (1 / (1 - order))
    y = level + 0.01 * np.random.default_rng(0).normal(size=rows)
    problem = nsbl.Problem(
        equations=f"h' = -k*{term}",
        observe={"y": {"value": "h", "noise": 0.01}},
        initial={"h": 1},
        parameters={"k": "positive"},
        data={"t": t, "y": y},
    )
    exact = stats.norm.logpdf(y, level, 0.01).sum()
    assert problem.log_likelihood({"k": 0.5}) == pytest.approx(exact, abs=0.1)
    assert_near(nsbl.fit(problem, draws=200), {"k": 0.5}, within=0.03)
