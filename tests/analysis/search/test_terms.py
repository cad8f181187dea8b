"""The score test for terms that were not offered."""

import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import nsbl
from benchmarks.laws.systems import driven_record
from tests.support import assert_near


def ring(count, missing):
    """Decays in a ring, each seen, with one product in the last equation that the model lacks."""
    rng, t = np.random.default_rng(count), 0.05 * np.arange(60)
    names, runs = [f"x{i}" for i in range(count)], []

    def drift(_, s):
        return -s + np.roll(s, 1) * 0.5 + np.eye(count)[-1] * 0.6 * np.prod(s[list(missing)])

    for _ in range(4):
        path = solve_ivp(drift, t[[0, -1]], rng.normal(size=count), t_eval=t, rtol=1e-9).y
        path += 0.003 * rng.normal(size=path.shape)
        runs.append({"t": t, **dict(zip(names, path, strict=True))})
    return nsbl.Problem(
        equations="\n".join(f"{x}' = -k*{x} + 0.5*{names[i - 1]}" for i, x in enumerate(names)),
        observe={x: {"value": x, "noise": 0.003} for x in names},
        parameters={"k": "positive"},
        data=runs,
        time="t",
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "missing", "term"), [(4, (0, 2), "x0*x2"), (6, (1, 4), "x1*x4"), (8, (7, 7), "x7^2")]
)
def test_a_cross_term_and_the_last_state_are_tried(count, missing, term):
    warnings = nsbl.fit(ring(count, missing), draws=100, disturbances="none").summary()["warnings"]
    [message] = [w["message"] for w in warnings if w["code"] == "term-missing"]
    assert f"such as {term} in the equation for x{count - 1}'" in message


def test_beyond_its_reach_the_test_says_that_it_was_skipped():
    summary = nsbl.fit(ring(9, (0, 2)), draws=100, disturbances="none").summary()
    assert {"check": "missing terms", "reason": "the model has over 8 states"} in summary["skipped"]


def missing(problem):
    warnings = nsbl.fit(problem, draws=100).summary()["warnings"]
    [message] = [w["message"] for w in warnings if w["code"] == "term-missing"]
    return message


@pytest.mark.slow
def test_the_law_that_is_named_can_be_pasted():
    parts = {"observe": {"x": "x"}, "inputs": {"u": "u"}, "data": driven_record("backlash", 0)}
    equation = "x'' = u + candidates(x, x', degree=3)"
    message = missing(nsbl.Problem(equations=equation, **parts))
    assert "a dead zone, `k*max(abs(x) - a, 0)*sign(x)`" in message
    parameters = {"k": "free", "a": "positive"}
    pasted = f"{equation} + {message.split('`')[1]}"
    result = nsbl.fit(nsbl.Problem(equations=pasted, parameters=parameters, **parts), draws=100)
    assert_near(result, {"k": -30, "a": 0.1}, 0.01)


def test_a_poor_sensor_curve_is_not_blamed_on_the_equation():
    record = driven_record("drag", 0)
    problem = nsbl.Problem(
        equations="x'' = u - k*x - c*x'*abs(x')",
        observe={"x": "x"},
        inputs={"u": "u"},
        parameters={"k": "positive", "c": "positive"},
        data=record | {"x": record["x"] + 0.2 * record["x"] ** 2},
    )
    assert "such as x^2 in the reading of x" in missing(problem)


def test_a_dose_that_acts_late_is_named():
    rng, t = np.random.default_rng(0), np.array([0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 9, 12, 24])
    since, dose = np.maximum(t - 0.6, 0), 100.0 * (t == 0)
    level = 100 * 1.2 / (1.2 - 0.2) * (np.exp(-0.2 * since) - np.exp(-1.2 * since))
    problem = nsbl.Problem(
        equations="gut' = dose - ka*gut\nbody' = ka*gut - ke*body",
        observe={"y": "body"},
        inputs={"dose": {"column": "dose", "hold": "impulse"}},
        initial={"gut": 0, "body": 0},
        parameters={"ka": "positive", "ke": "positive"},
        data=[{"t": t, "dose": dose, "y": level + rng.normal(0, 1, 12)} for _ in range(8)],
    )
    lag = re.search(r"a lag of about ([\d.]+) in dose", missing(problem))
    assert 0.5 < float(lag[1]) < 1  # the test moves a dose by whole rows, and these are the nearest
