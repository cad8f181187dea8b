"""One fit with the defaults, of each kind that the study has."""

import time
from typing import Any

import numpy as np

import nsbl
from benchmarks.laws import systems
from benchmarks.laws.systems import DRIVEN, Slope
from benchmarks.literature import systems as literature

CURVES = {
    "sigmoid": lambda x: 1 + np.tanh(3 * x),
    "wave": lambda x: x + 0.3 * np.sin(5 * x),
    "kink": lambda x: 0.5 * x + 1.5 * np.maximum(x - 0.3, 0),
    "step": lambda x: x + 0.5 * (x > -0.2),
    "line": lambda x: 1.5 * x,
}


def _fitted(problem: nsbl.Problem, seed: int) -> tuple[nsbl.Result, dict[str, Any]]:
    began = time.process_time()
    summary = (result := nsbl.fit(problem, seed=seed)).summary()
    return result, {
        "seconds": time.process_time() - began,
        "equations": result.equations,
        "terms": len(result.kept),
        "warnings": [warning["code"] for warning in summary["warnings"]],
        "disturbances": [found["kind"] for found in summary["disturbances"]],
    }


def _slope_of(result: nsbl.Result) -> Slope:
    ode = result.to_ode()
    return lambda state, _: ode(0.0, state)


def _all_states(data: dict[str, np.ndarray]) -> nsbl.Problem:
    states = [name for name in data if name != "t"]
    equations = "\n".join(f"{state}' = discover({', '.join(states)})" for state in states)
    return nsbl.Problem(equations=equations, observe={state: state for state in states}, data=data)


def driven(name: str, seed: int) -> dict[str, Any]:
    equation = "x'' = u + discover(x, x')" if DRIVEN[name].order == 2 else "x' = u + discover(x)"
    data = systems.driven_record(name, seed)
    problem = nsbl.Problem(equations=equation, observe={"x": "x"}, inputs={"u": "u"}, data=data)
    result, row = _fitted(problem, seed)
    [law] = result.summary()["laws"]
    error = systems.error_under_a_stronger_drive(name, law["expression"].replace("x'", "v"))
    return row | {"error": error, "right": error < 0.05 and row["terms"] <= DRIVEN[name].terms + 1}


def one_run(name: str, seed: int, runs: Any = None) -> dict[str, Any]:
    times, first, other = runs or systems.literature_runs(name)
    result, row = _fitted(_all_states(systems.sparse_record(name, times, first, seed)), seed)
    fits = [systems.r_squared(_slope_of(result), times, truth) for truth in (first, other)]
    row |= {} if runs else _wrong_terms(name, result)
    return row | {"same start": fits[0], "other start": fits[1]}


def _wrong_terms(name: str, result: nsbl.Result) -> dict[str, list[str]]:
    truth = {f"{state}':{product}" for state, product, _ in literature.SYSTEMS[name].terms}
    return {"false": sorted(set(result.kept) - truth), "missed": sorted(truth - set(result.kept))}


def polynomial(name: str, seed: int) -> dict[str, Any]:
    """On the records of the literature study, whose noise is white."""
    result, row = _fitted(_all_states(literature.record_of(name, seed)), seed)
    return row | _wrong_terms(name, result)


def noise(name: str, seed: int) -> dict[str, Any]:
    """White noise, as a series or as a regression on two inputs."""
    rng = np.random.default_rng(seed)
    data = {"t": np.arange(300.0)} | dict(zip("xab", rng.normal(size=(3, 300)), strict=True))
    if name == "series":
        problem = nsbl.Problem(equations="x' = discover(x)", observe={"x": "x"}, data=data)
    else:
        problem = nsbl.Problem(
            observe={"x": "discover(a, b)"}, inputs={"a": "a", "b": "b"}, data=data
        )
    result, row = _fitted(problem, seed)
    return row | {"false": result.kept}


def curve(name: str, seed: int) -> dict[str, Any]:
    """A sensor's curve, of a state that lags a random drive and is not seen otherwise."""
    rng, times = np.random.default_rng([len(name), seed]), np.linspace(0, 60, 400)
    rates, phases = rng.uniform(0.1, 1.5, 6), rng.uniform(0, 2 * np.pi, 6)

    def drive(t):
        return 0.35 * np.sin(np.multiply.outer(t, rates) + phases).sum(-1)

    x = systems.run(lambda state, u: (u - state) / 0.8, [0.0], times, drive)[:, 0]
    problem = nsbl.Problem(
        equations="tau*x' = u - x",
        observe={"y": "curve(x)"},
        inputs={"u": "u"},
        initial={"x": 0},
        parameters={"tau": "positive"},
        data={"t": times, "u": drive(times), "y": CURVES[name](x) + rng.normal(0, 0.05, 400)},
    )
    result, row = _fitted(problem, seed)
    [found] = result.summary()["curves"]
    table = np.array([(point["at"], *point["interval"]) for point in found["points"]])
    at = np.linspace(x.min(), x.max(), 50)
    low, high = (np.interp(at, table[:, 0], ends) for ends in table.T[1:])
    covered = float(np.mean((low <= CURVES[name](at)) & (CURVES[name](at) <= high)))
    return row | {
        "covered": covered,
        "breaks": found["breaks"],
        "resembles": found["resembles"][:1],
    }
