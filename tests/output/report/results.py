"""One result of each kind, fitted once for the tests of the report, the figures and the exports."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp

import nsbl
from nsbl.likelihood.filter import Starts
from nsbl.problem.setup import FitSetup
from nsbl.result import contents_of

AWKWARD = "_cost $\\oops{$ <script>alert(1)</script>"
TIMES = np.arange(400) * 0.05
X = np.linspace(-2, 2, 120)
Y = 1 + 0.5 * X**2 + 0.1 * np.random.default_rng(0).standard_normal(len(X))


def force(t):
    return np.sin(1.3 * t)


def true_drift(t, y, load=1.0):
    return [y[1], -4 * y[0] - 0.3 * y[1] - 2 * y[0] ** 3 + load * force(t)]


@functools.cache
def oscillator() -> nsbl.Result:
    """Two forced records with missing values, a hidden state, a helper and an idle input."""
    rng, sections = np.random.default_rng(1), []
    for load in (1.0, 2.0):
        path = solve_ivp(true_drift, (0, 20), [1, 0], t_eval=TIMES, args=(load,), rtol=1e-9).y[0]
        measured = np.where(rng.random(400) < 0.05, np.nan, path + rng.normal(0, 0.02, 400))
        table = {"t": TIMES, "position": measured, "F": force(TIMES), "W": np.cos(3.1 * TIMES)}
        sections.append({"file": table, "constants": {"load": load}})
    problem = nsbl.Problem(
        equations="""
            gust = k1*w
            x'' + c*x' = candidates(x, x^2, x^3) + load*u + stray*gust + 0.001*xi
        """,
        observe={"position": "x"},
        inputs={"u": "F", "w": "W"},
        parameters={"c": "lognormal(median=0.3, sigma=1)", "stray": "questionable", "k1": 2},
        data=sections,
        time="t",
    )
    return nsbl.fit(problem, draws=200)


@functools.cache
def decay() -> nsbl.Result:
    """Nothing questionable, no process noise, a log channel and few rows."""
    times = np.arange(30.0)
    level = 50 * np.exp(-0.2 * times + np.random.default_rng(2).normal(0, 0.1, 30))
    problem = nsbl.Problem(
        equations="n' = -n/tau",
        observe={"level": {"value": "n", "scale": "log"}},
        initial={"n": "n0"},
        parameters={"tau": stats.uniform(1, 20), "n0": "positive"},
        data={"t": times, "level": level},
        time="t",
        time_scale=2.0,
    )
    return nsbl.fit(problem, draws=200)


@functools.cache
def regression() -> nsbl.Result:
    observe, data = {AWKWARD: "candidates(1, x, degree=2)"}, {"=x": X, AWKWARD: Y}
    return nsbl.fit(nsbl.Problem(observe=observe, inputs={"x": "=x"}, data=data), draws=200)


@functools.cache
def plane() -> nsbl.Result:
    a, b, noise = np.random.default_rng(3).normal(size=(3, 100))
    problem = nsbl.Problem(
        observe={"z": {"value": "p*a + q*b", "noise": 0.1}},
        inputs={"a": "a", "b": "b"},
        parameters={"p": "questionable(min=0)", "q": "questionable(max=0)"},
        data={"a": a, "b": b, "z": 2 * a - b + 0.1 * noise},
    )
    return nsbl.fit(problem, draws=200)


@functools.cache
def own_likelihood() -> nsbl.Result:
    def log_likelihood(p: dict[str, Any]) -> float:
        return -50 * np.sum((Y - p["k"] - p["b"] * X - 0.5 * X**2) ** 2)

    parameters = {"k": stats.uniform(0, 5), "b": "questionable"}
    return nsbl.fit(nsbl.Problem.from_log_likelihood(log_likelihood, parameters), draws=200)


@functools.cache
def pruned_draws() -> nsbl.Result:
    real, idle = np.random.default_rng(4).normal([[8], [0]], 1, (2, 2000))
    return nsbl.prune({AWKWARD: real, "idle\u202e": idle}, [AWKWARD, "idle\u202e"])


def with_records(result: nsbl.Result, records: list) -> nsbl.Result:
    """The same estimates on other data, for sizes that would take too long to fit."""
    fitted = contents_of(result).fitted
    starts = Starts(
        *(np.repeat(part[:1], len(records), 0) for part in (fitted.starts.mean, fitted.starts.sd))
    )
    fitted = replace(fitted, setup=FitSetup(fitted.setup.specification, records), starts=starts)
    return nsbl.Result(replace(contents_of(result), fitted=fitted))


@functools.cache
def page(name: str) -> str:
    from nsbl.output.report.page import render

    return render(contents_of(globals()[name]()))
