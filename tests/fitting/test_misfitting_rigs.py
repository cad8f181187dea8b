"""Simulated twins of what went wrong on measured rigs, whose models are never exact."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import nsbl
from nsbl.analysis.prediction import predict
from nsbl.inference import drawing
from nsbl.inference.execution.engine import Engine
from nsbl.inference.execution.numerical import numerical_settings
from nsbl.inference.modes.filter_search import locate_filter
from nsbl.inference.modes.initial_states import recentred
from nsbl.problem.problem import statement_of
from nsbl.problem.schema import FitSettings
from nsbl.result import contents_of


def quintic(start, seed=0):
    def drift(_, s):
        return [s[1], 1.6 * s[0] - 10 * s[0] ** 3 - 20 * s[0] ** 4 * s[1] + 0.5 * s[1]]

    t = 0.25 * np.arange(120)
    x = solve_ivp(drift, t[[0, -1]], start, t_eval=t, rtol=1e-10, atol=1e-12).y[0]
    return {"t": t, "x": x + 1e-3 * np.random.default_rng(seed).normal(size=len(t))}


def quintic_problem(data):
    return nsbl.Problem(
        equations="x'' = 1.6*x - 10*x^3 - 20*x^4*x' + c*x'",
        observe={"x": {"value": "x", "noise": 1e-3}},
        parameters={"c": "free"},
        data=data,
    )


def test_one_wild_record_leaves_the_others_their_starts():
    """One step a row is too coarse for the second record's fast beginning."""
    problem = quintic_problem([quintic([0.5, 0.3]), quintic([0.9, -1])])
    filter = statement_of(problem).setup.filter.using(substeps=1)
    starts = recentred(filter, np.full((2, 1), 0.5)).starts
    assert starts.mean[0] == pytest.approx([0.5, 0.3], abs=0.01)
    assert starts.sd[0].max() < 0.1


def test_a_warm_up_survives_the_second_order_filter():
    def flapping(start):
        def drift(_, s):
            x, v = s
            damping = (6 * x**2 - 17 * x**4) * v - 3.5 * x**2 * v**3 + 0.12 * v**5
            return [v, 1.6 * x - 9.5 * x**3 + 6 * x**5 + damping]

        t = 0.25 * np.arange(400)
        x = solve_ivp(drift, t[[0, -1]], start, t_eval=t, rtol=1e-9).y[0]
        return {"t": t, "x": x + 1e-4 * np.random.default_rng(0).normal(size=len(t))}

    problem = nsbl.Problem(
        equations="""
        x'' = 1.6*x - 9.5*x^3 + 6*x^5 + (c*x^2 - 17*x^4)*x' - 3.5*x^2*x'^3 + 0.12*x'^5 + 0.05*xi
        """,
        observe={"x": {"value": "x", "noise": 1e-4}},
        parameters={"c": "free"},
        data=flapping([0.45, 0]),
    )
    fitted = contents_of(nsbl.fit(problem, draws=100, disturbances="none")).fitted
    fitted = replace(fitted, scheme=replace(fitted.scheme, filter="second-order", substeps=1))
    record = {name: values[:40] for name, values in flapping([-0.4, 0.1]).items()}
    record["x"][:3] = np.nan  # so the first steps are taken from a guess
    assert predict(fitted, record, 30, 0, {}).rmse["x"] < 0.01


def tanks(seed):
    """The upper tank spills, some of it into the lower, which the model below does not know."""
    rng, t = np.random.default_rng(seed), 4.0 * np.arange(700)
    phases = np.outer(t, np.arange(1, 30)) * 2 * np.pi / t[-1] + rng.uniform(0, 7, 29)
    u = np.clip(2.8 + 0.28 * np.sin(phases).sum(axis=1), 0.3, None)

    def drift(now, s):
        flow, spill = 0.05 * np.sqrt(np.abs(s)), 0.2 * max(s[0] - 10, 0)
        return [0.048 * u[int(now // 4)] - flow[0] - spill, flow[0] - 1.1 * flow[1] + spill / 2]

    level = solve_ivp(drift, t[[0, -1]], [5, 5], t_eval=t, max_step=2).y[1]
    return {"t": t, "u": u, "y": level + 0.015 * rng.normal(size=len(t))}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_hidden_state_is_not_rescaled_to_cling_to_the_slack(seed):
    """Then it barely moves: the pump's gain falls to 1e-4, and the lower tank's rises to 5."""
    rates = dict.fromkeys(["k1", "k2", "k3", "k4"], "lognormal(median=0.05, sigma=1)")
    problem = nsbl.Problem(
        equations="""
        x1' = -k1*sqrt(x1) + k4*u + candidates(1, x1)
        x2' = k2*sqrt(x1) - k3*sqrt(x2) + candidates(1, x1, x2)
        """,
        observe={"y": "x2"},
        inputs={"u": {"column": "u", "hold": "zero"}},
        initial={"x1": "upper"},
        parameters=rates | {"upper": "uniform(1, 10)"},
        data=tanks(seed),
    )
    setup, rng = statement_of(problem).setup, np.random.default_rng(0)
    with numerical_settings():
        setup, found = locate_filter(setup, FitSettings(), Engine(), rng, lambda detail: None)
    best = found.posterior.space.vectors(found.modes[0].point)
    assert 0.048 / 3 < best[setup.model.parameter_names.index("k4")] < 0.048 * 3


def test_draws_that_the_verdict_does_not_use_cannot_spend_its_budget(monkeypatch):
    def endless(density, shape, effort, *rest):
        while not effort.is_final:
            density(np.repeat(shape.means, 4096, axis=0))
        return sample(density, shape, effort, *rest)

    sample = drawing.sample_guided
    monkeypatch.setattr(drawing, "sample_guided", endless)
    problem = nsbl.Problem(
        equations="x'' = 1.6*x - 10*x^3 - 20*x^4*x' + candidates(x', x^2)",
        observe={"x": "x"},
        data=quintic([0.1, 0]),
    )
    result = nsbl.fit(problem, draws=100, budget=0.1)
    run = result.summary()["run"]
    assert result.kept == ["x'':x'"] and not result.summary()["provisional"]
    assert run["after"]["converged"] and not run["before"]["converged"]
