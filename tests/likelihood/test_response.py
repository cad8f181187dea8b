"""The linearised filter's columns, against differences of the filter itself."""

import numpy as np
import pytest
from scipy.linalg import expm

import nsbl
from nsbl.likelihood.response import Response, _exponentials
from nsbl.problem.problem import statement_of

TIMES = 0.05 * np.arange(203)


def filter_of(**parts):
    rng = np.random.default_rng(0)
    runs = [{"t": TIMES, "u": np.sin(k * TIMES), "a": rng.normal(size=203)} for k in (1, 2)]
    for run in runs:
        run["b"] = np.where(rng.random(203) < 0.3, np.nan, rng.normal(size=203))
    problem = nsbl.Problem(inputs={"u": "u"}, data=runs, **parts)
    return statement_of(problem).setup.filter


def differences(filter, vector, column):
    moved = vector + 1e-4 * np.eye(len(vector))[column]
    before, after = np.moveaxis(filter.standardised_errors(np.array([vector, moved])), -1, 0)
    return ((before - after) / 1e-4)[filter.schedule.present[filter.schedule.is_observed]]


@pytest.mark.parametrize("column", range(3), ids=["force", "offset", "start"])
def test_a_column_is_the_slope_of_the_innovations(column):
    """These three leave a linear filter's gains alone, so only the midpoint rule is inexact."""
    filter = filter_of(
        equations="x'' = -4*x - 0.3*x' + push*u^2 + 0.2*xi",
        observe={"a": {"value": "x", "noise": 0.3}, "b": {"value": "x' + lift*u", "noise": 0.5}},
        initial={"x": "x0"},
        parameters={"push": "free", "lift": "free", "x0": "free"},
    )
    vector = np.array([0.3, 0.1, 0.5])
    response, exact = Response(filter, vector), differences(filter, vector, column)
    found = response.of_values(filter.dynamics.parameters)[:, column]
    assert found == pytest.approx(exact, abs=2e-3 * np.abs(exact).max())
    errors = filter.standardised_errors(vector[None])[..., 0]
    assert response.errors == pytest.approx(errors[filter.schedule.present])


def test_a_probe_gives_the_column_of_a_term_that_is_not_in_the_model():
    parts = {"observe": {"a": {"value": "x", "noise": 0.3}}}
    whole = filter_of(equations="x' = -x + push*u^2 + 0.2*xi", parameters={"push": "free"}, **parts)
    plain = filter_of(equations="x' = -x + k*u + 0.2*xi", parameters={"k": "free"}, **parts)
    probe = Response(plain, np.zeros(1)).probe(plain.dynamics.gains("x'"))
    exact = differences(whole, np.zeros(1), 0)
    found = probe(probe.along(plain.dynamics.signals) ** 2)[:, 0]
    assert found == pytest.approx(exact, abs=2e-3 * np.abs(exact).max())


def test_each_records_own_value_takes_up_what_it_can():
    """A constant in a reading is worth little beside an offset that each record has for itself."""
    filter = filter_of(
        observe={"a": {"value": "own + lift*u", "noise": 0.5}},
        parameters={"lift": "free", "centre": "free", "own": {"each": "normal(centre, 2)"}},
    )
    column = Response(filter, np.zeros(2)).of_values(filter.dynamics.parameters)[:, 1]
    assert column @ column == pytest.approx(2 / (2**2 + 0.5**2 / 203))


def test_the_exponential_and_its_integral():
    jacobians, lengths = np.array([[[0, 1], [-400, -3]], [[-900, 0], [5, -1]]]), np.array([0.3, 2])
    flows, integrals = _exponentials(jacobians.astype(float), lengths)
    for jacobian, length, flow, integral in zip(jacobians, lengths, flows, integrals, strict=True):
        assert flow == pytest.approx(exact := expm(jacobian * length), abs=1e-6)
        assert integral == pytest.approx(np.linalg.solve(jacobian, exact - np.eye(2)), abs=1e-6)
