"""Simulated epidemics, with Poisson counts of two compartments and a library of terms."""

import time

import numpy as np
from scipy.integrate import solve_ivp

import nsbl

START = [990.0, 10.0]


def epidemic(seed):
    rng = np.random.default_rng(seed)
    recovery, days = rng.uniform(0.1, 0.2), np.arange(1.0, 61)
    contact = recovery * rng.uniform(2, 4) / sum(START)

    def drift(_, x):
        return [-contact * x[0] * x[1], contact * x[0] * x[1] - recovery * x[1]]

    path = solve_ivp(drift, (0, days[-1]), START, t_eval=days, rtol=1e-9, atol=1e-9).y
    truth = {"S':S*I": -contact, "I':S*I": contact, "I':I": -recovery}
    return {"day": days, "S": rng.poisson(path[0]), "I": rng.poisson(path[1])}, truth


def problem(data):
    return nsbl.Problem(
        equations="S' = candidates(S, I, degree=2)\nI' = candidates(S, I, degree=2)",
        observe={name: {"value": name, "distribution": "poisson"} for name in "SI"},
        initial=dict(zip("SI", START, strict=True)),
        data=data,
        time="day",
        start=0,
    )


def run(seed):
    began, (data, truth) = time.perf_counter(), epidemic(seed)
    summary = nsbl.fit(problem(data)).summary()
    table = summary["parameters"]
    return {
        "seconds": round(time.perf_counter() - began, 1),
        "exact": set(summary["kept"]) == set(truth),
        "covered": np.mean(
            [table[n]["interval"][0] < x < table[n]["interval"][1] for n, x in truth.items()]
        ),
        "warnings": [warning["code"] for warning in summary["warnings"]],
    }
