"""Paths, records and reference filters that several tests share."""

import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import nsbl

ROOT = Path(__file__).parents[1]
EXAMPLES = Path(nsbl.__file__).parent / "examples"
AIRFOIL_TRUTH = {"B": 0.2, "e1": -1.25, "e2": -1, "e3": 100, "e4": -500, "sigma": 0.002}
AIRFOIL_TRUTH |= {"e5": 0, "e6": 0}


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"{name} is not part of the project, and is not in ../shared")
    return path


def codes(result):
    return [warning["code"] for warning in result.summary()["warnings"]]


def assert_near(result, truth, within):
    """Each estimate is within this share of the truth, and within 3.5 of its own sds."""
    table = result.summary()["parameters"]
    for name, value in truth.items():
        error = abs(table[name]["mean"] - value)
        assert error < min(within * abs(value), 3.5 * table[name]["sd"]), (name, table[name])


def run_nsbl(*arguments, **options):
    command = [sys.executable, "-m", "nsbl", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def airfoil(without=(), noise=0.002, data=EXAMPLES / "airfoil" / "pitch.csv", **data_keys):
    """The airfoil example, less the terms named."""
    document = tomllib.loads((EXAMPLES / "airfoil" / "airfoil.toml").read_text(encoding="utf-8"))
    return nsbl.Problem(
        equations=document["model"]["equations"],
        observe={"pitch": {"value": "theta", "noise": noise}},
        parameters=document["parameters"] | dict.fromkeys(without, 0),
        initial=document["initial"],
        data=data,
        time_scale=106.56,
        **data_keys,
    )


def duffing_record(seed=0, rows=400, start=2.0, noise=0.03):
    """x'' = -x - 0.1 x' - x^3, by SciPy."""
    t = 0.05 * np.arange(rows)

    def drift(_, s):
        return [s[1], -s[0] - 0.1 * s[1] - s[0] ** 3]

    x = solve_ivp(drift, (0, t[-1]), [start, 0], t_eval=t, rtol=1e-10, atol=1e-12).y[0]
    return {"t": t, "x": x + np.random.default_rng(seed).normal(0, noise, rows)}


DUFFING_TERMS = ["x'':x", "x'':x'", "x'':x^3"]
DUFFING_FILE = """
[model]
equations = "x'' = candidates(x, x', degree=3)"
[observe]
x = "x"
[data]
file = "record.csv"
time = "t"
"""


def duffing(record=None, **keys):
    equations = "x'' = candidates(x, x', degree=3)"
    return nsbl.Problem(
        equations=equations, observe={"x": "x"}, data=record or duffing_record(), **keys
    )


def write_duffing(folder, text=DUFFING_FILE, **record_options):
    table = np.column_stack(list(duffing_record(**record_options).values()))
    np.savetxt(folder / "record.csv", table, delimiter=",", header="t,x", comments="")
    (folder / "problem.toml").write_text(text)
    return folder / "problem.toml"
