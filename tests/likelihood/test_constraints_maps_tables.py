"""Constraints, maps, grids and tables, against closed forms and plain NumPy."""

import numpy as np
import pytest
from scipy import linalg, optimize, special
from scipy.integrate import solve_ivp

import nsbl
from tests.likelihood.paths import every_way, filter_of, path


@every_way
def test_a_constraint_with_three_roots_gives_the_one_that_is_meant(way):
    t = np.linspace(0, 20, 41)

    def free(total):
        return optimize.brentq(
            lambda y: y + 4 * y / (0.3 + y) + 3 * y / (5 + y) - total, 0, 20, xtol=1e-14
        )

    equations = "x' = -k*y\n0 = y + 4*y/(0.3 + y) + 3*y/(5 + y) - x"
    [x] = path(equations, {"x": 12}, t, way, 0.5, algebraic=["y"])
    exact = solve_ivp(
        lambda t, s: -0.5 * free(s[0]), (0, 20), [12], t_eval=t, rtol=1e-11, atol=1e-12
    )
    np.testing.assert_allclose(x, exact.y[0], atol=1e-5)


def test_a_diode_is_solved_from_afar_with_its_slope():
    filter = filter_of(
        "u' = k\n0 = (u - v)/100 - 1e-12*(exp(v/0.026) - 1)",
        {"u": 0},
        np.arange(3.0),
        algebraic=["v"],
    )
    dynamics, supply = filter.dynamics, np.linspace(-5, 15, 9)
    voltage = dynamics.trace.values["v"]
    wanted = [voltage, *dynamics.slopes([voltage])[0]]
    v, slope = dynamics.evaluate(wanted, np.ones(1), np.zeros(()), supply[:, None], np.empty(0)).T
    omega = special.wrightomega(np.log(1e-10 / 0.026) + (supply + 1e-10) / 0.026)
    np.testing.assert_allclose(v, supply + 1e-10 - 0.026 * omega, atol=1e-12)
    np.testing.assert_allclose(slope, 1 / (1 + omega), rtol=1e-9)


@every_way
@pytest.mark.parametrize(("guess", "side"), [({}, 1), ({"a": -1, "b": -1}, -1)])
def test_coupled_constraints_take_the_root_near_their_guess(way, guess, side):
    t = np.linspace(0, 1, 11)
    [x] = path("x' = k*a\na*b = 2*x\nb^3 = 8*a^3", {"x": 1} | guess, t, way, algebraic=["a", "b"])
    np.testing.assert_allclose(x, (1 + side * t / 2) ** 2, atol=1e-6)


def test_a_noisy_map_has_the_likelihood_of_the_discrete_kalman_filter():
    """Whatever the unit of time, and with a hidden state, an input and a missing reading."""
    rng, a = np.random.default_rng(0), np.array([[0.6, 0.3], [-0.4, 0.8]])
    y, u = rng.standard_normal((2, 30))
    y[7] = np.nan
    mean, covariance, total = np.array([1.0, 0.0]), np.diag([0.25, 4.0]), 0.0
    for reading, push in zip(y, u, strict=True):
        if not np.isnan(reading):
            error, variance = reading - mean[0], covariance[0, 0] + 1
            total -= 0.5 * (error**2 / variance + np.log(2 * np.pi * variance))
            gain = covariance[0] / variance
            mean, covariance = mean + gain * error, covariance - variance * np.outer(gain, gain)
        mean, covariance = a @ mean + [push, 0], a @ covariance @ a.T + np.diag([0, 0.49])
    equations = "next(x) = 0.6*x + 0.3*z + u\nnext(z) = -0.4*x + 0.8*z + k*xi"
    starts = {"x": "normal(1, 0.5)", "z": "normal(0, 2)"}
    for spacing in (1.0, 0.01, 365.0):
        filter = filter_of(
            equations, starts, spacing * np.arange(30), y, inputs={"u": "u"}, data={"u": u}
        )
        assert filter.using(substeps=5)(np.array([[0.7]]))[0] == pytest.approx(total, abs=1e-8)


@every_way
def test_a_map_takes_one_step_a_row_and_may_look_back(way):
    expected = [0.3] * 3
    for _ in range(19):
        expected.append(1.5 * expected[-1] * (1 - expected[-3]))
    [x] = path("next(x) = k*x*(1 - delay(x, 2))", {"x": 0.3}, np.arange(20.0), way, 1.5)
    np.testing.assert_allclose(x, expected[2:], rtol=1e-9)


def test_a_map_needs_no_clock_and_says_where_one_skips():
    sections = {"equations": "next(x) = r*x", "observe": {"x": "x"}, "parameters": {"r": "free"}}
    x = 0.9 ** np.arange(30) + 0.01 * np.random.default_rng(0).standard_normal(30)
    plain = nsbl.fit(nsbl.Problem(**sections, data={"x": x}), draws=100)
    assert plain.summary()["parameters"]["r"]["mean"] == pytest.approx(0.9, abs=0.005)
    skipping = nsbl.Problem(**sections, data={"t": np.r_[0:10, 11:31], "x": x})
    [warning] = nsbl.fit(skipping, draws=100).summary()["warnings"]
    assert warning["code"] == "rows-uneven" and "row 10" in warning["message"]


@pytest.mark.slow
@pytest.mark.parametrize("way", [("filter", "stiff"), ("simulator", "stiff")])
def test_a_plate_and_a_ring_are_their_matrices(way):
    t, line = np.linspace(0, 1, 5), -2 * np.eye(3) + np.eye(3, k=1) + np.eye(3, k=-1)
    equations = """T[i,j]' = k*(T[i-1,j] + T[i+1,j] + T[i,j-1] + T[i,j+1] - 4*T[i,j])
            for i in 1..3, j in 1..3
        T[i,0] = 0 for i in 1..3
        T[i,4] = 0 for i in 1..3
        T[0,j] = 0 for j in 0..4
        T[4,j] = 0 for j in 0..4"""
    found = path(equations, {"T[2,2]": 5, "T[i,j]": "i + 0.1*j"}, t, way)
    start = np.add.outer([1, 2, 3], [0.1, 0.2, 0.3])
    start[1, 1], matrix = 5, np.kron(line, np.eye(3)) + np.kron(np.eye(3), line)
    np.testing.assert_allclose(
        found.T, [linalg.expm(matrix * s) @ start.ravel() for s in t], atol=1e-5
    )
    ring = path("x[i]' = k*x[mod(i + 1, 3)] for i in 0..2", {"x[0]": 1, "x[i]": 0}, t, way)
    np.testing.assert_allclose(
        ring[:, -1], linalg.expm(np.roll(np.eye(3), 1, axis=1))[:, 0], atol=1e-5
    )


@pytest.mark.parametrize("count", [2, 7, 8, 3000])
def test_a_table_is_linear_between_its_points_and_level_beyond(count):
    rng = np.random.default_rng(0)
    x, y = np.sort(rng.uniform(0, 1, count)), rng.standard_normal(count)
    at = np.r_[-1, x[:3], rng.uniform(0, 1, 50), x[-1], 2]
    problem = nsbl.Problem(
        observe={"y": {"value": "k*f(u)", "noise": 1.0}},
        inputs={"u": "u"},
        tables={"f": {"x": x, "y": y}},
        parameters={"k": "free"},
        data={"u": at, "y": 2 * np.interp(at, x, y)},
    )
    assert problem.log_likelihood({"k": 2}) == pytest.approx(
        -len(at) / 2 * np.log(2 * np.pi), abs=1e-12
    )
    made = nsbl.simulate(problem, {"k": 1e9})["y"]
    np.testing.assert_allclose(made / 1e9, np.interp(at, x, y), atol=1e-8)
