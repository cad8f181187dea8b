import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nsbl
from benchmarks.discovery.systems import SYSTEMS
from benchmarks.discovery.trial import problem_of
from tests.support import DUFFING_TERMS, codes, duffing, duffing_record

UNITS = st.sampled_from([1e-6, 1.0, 1e6])


@pytest.mark.slow
@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(time=UNITS, seen=UNITS, hidden=UNITS)
def test_the_verdict_does_not_depend_on_units(time, seen, hidden):
    record = SYSTEMS["fitzhugh-nagumo"].record(0.02, seed=0)
    problem = nsbl.Problem(
        equations="v' = candidates(v, degree=4) - gain*w + drive\nw' = a + b*v - c*w",
        observe={"v": "v"},
        parameters={"gain": seen / hidden / time, "drive": 0.5 * seen / time}
        | {"a": "free", "b": "positive", "c": "positive"},
        data={"t": time * record["t"][:500], "v": seen * record["v"][:500]},
    )
    result = nsbl.fit(problem, draws=100)
    cubic = result.summary()["parameters"]["v':v^3"]
    assert result.kept == ["v':v", "v':v^3"]
    assert cubic["mean"] * time * seen**2 == pytest.approx(-1 / 3, rel=0.03)


def test_chaos_with_thirty_candidates():
    system = SYSTEMS["lorenz"]
    result = nsbl.fit(problem_of(system, system.record(0.02, seed=0)), draws=100)
    assert set(result.kept) == set(system.truth)


def test_a_noise_driven_double_well():
    rng, x = np.random.default_rng(0), [1.0]
    for kick in 0.6 * np.sqrt(0.005) * rng.standard_normal(40_000):
        x.append(x[-1] + 0.005 * (x[-1] - x[-1] ** 3) + kick)
    problem = nsbl.Problem(
        equations="x' = candidates(1, x, degree=5) + s*xi",
        observe={"x": "x"},
        parameters={"s": "positive"},
        data={"x": x[::10] + rng.normal(0, 0.02, 4001)},
        rate=20,
    )
    assert nsbl.fit(problem, draws=200).kept == ["x':x", "x':x^3"]


def test_an_unknown_forcing_frequency_and_sensor_offset():
    keys = {
        "equations": "x'' + c*x' + k*x + candidates(x^2, x^3) = A*cos(w*t)",
        "observe": {"volts": "3*x + offset"},
        "parameters": {"c": "positive", "w": "positive"}
        | dict.fromkeys(["k", "A", "offset"], "free"),
    }
    truth = {"c": 0.3, "k": -1, "x'':x^3": 1, "A": 0.5, "w": 1.2, "offset": 40, "noise_volts": 0.1}
    record = nsbl.simulate(
        nsbl.Problem(**keys), truth, times=0.1 * np.arange(1000), initial={"x": 1}
    )
    table = nsbl.fit(nsbl.Problem(**keys, data=record), draws=200).summary()["parameters"]
    assert {name: table[name]["mean"] for name in truth} == pytest.approx(truth, rel=0.1)
    assert table["x'':x^2"]["mean"] == 0


def test_hundreds_of_short_records_do_as_well_as_a_long_one():
    starts = np.random.default_rng(0).uniform(-2, 2, 200)
    runs = [
        pd.DataFrame(duffing_record(run, 40, start) | {"run": run})
        for run, start in enumerate(starts)
    ]
    result = nsbl.fit(duffing({"file": pd.concat(runs), "group": "run"}), draws=200)
    assert (result.kept, codes(result)) == (DUFFING_TERMS, [])
    for name, value in zip(DUFFING_TERMS, (-1, -0.1, -1), strict=True):
        term = result.summary()["parameters"][name]
        assert term["mean"] == pytest.approx(value, abs=4 * term["sd"])


def test_a_terms_size_is_its_share_of_the_equation():
    x = np.linspace(-1, 1, 400)
    y = 2 * x + 0.01 * x**2 + np.random.default_rng(0).normal(0, 1e-4, 400)
    problem = nsbl.Problem(
        observe={"y": "candidates(1, x, degree=3)"}, inputs={"x": "x"}, data={"x": x, "y": y}
    )
    table = nsbl.fit(problem).summary()["parameters"]
    sizes = np.array([2 / np.sqrt(3), 0.01 / np.sqrt(5)])
    assert [table[name]["size"] for name in ("y:x", "y:x^2")] == pytest.approx(
        sizes / sizes.sum(), rel=0.01
    )
    assert table["y:x^2"]["probability"] > 0.999


def test_a_threshold_selects_the_papers_rule():
    """Two sd from zero, a term has a relevance of 3/4 and is not likely to be real."""
    problem = nsbl.Problem.from_log_likelihood(
        lambda p: -0.5 * (p["c"] - 2) ** 2 - 0.5 * (p["k"] - p["c"]) ** 2,
        {"c": "questionable", "k": "free"},
        vectorized=True,
    )
    assert [nsbl.fit(problem, threshold=value).kept for value in (None, 0.5, 0.9)] == [
        [],
        ["c"],
        [],
    ]


def test_every_term_can_be_pruned():
    y = np.random.default_rng(0).normal(size=100)
    problem = nsbl.Problem(
        observe={"y": {"value": "candidates(1, x)", "noise": 1}},
        inputs={"x": "x"},
        data={"x": np.arange(100), "y": y},
    )
    assert nsbl.fit(problem).equations == ["y = 0"]


@pytest.mark.parametrize(
    ("forcing", "area"),
    [
        ("step(t - 5.2)*step(5.3 - t)", lambda t: 0.1 * (t > 5.3)),
        ("cos(4*pi*t)^2/40", lambda t: t / 80),
    ],
    ids=["brief", "in phase with the samples"],
)
def test_a_function_of_time_is_resolved_between_the_samples(forcing, area):
    t = np.arange(40.0)
    record = {"t": t, "y": 20 * area(t) + np.random.default_rng(0).normal(0, 0.05, 40)}
    problem = nsbl.Problem(
        equations=f"x' = A*{forcing}",
        observe={"y": "x"},
        parameters={"A": "questionable"},
        data=record,
    )
    result = nsbl.fit(problem, draws=200)
    term = result.summary()["parameters"]["A"]
    assert term["mean"] == pytest.approx(20, abs=4 * term["sd"])
    assert (term["size"], codes(result)) == (1, [])


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_peak_is_not_pruned(seed):
    v = np.linspace(400, 700, 300)
    y = 2 * np.exp(-(((v - 632) / 3) ** 2)) + 0.5 + np.random.default_rng(0).normal(0, 0.05, 300)
    problem = nsbl.Problem(
        observe={"y": "A*exp(-((v - m)/w)^2) + b"},
        inputs={"v": "v"},
        parameters={
            "A": "questionable",
            "m": "uniform(400, 700)",
            "w": "uniform(1, 20)",
            "b": "free",
        },
        data={"v": v, "y": y},
    )
    assert nsbl.fit(problem, seed=seed, draws=200).kept == ["A"]
