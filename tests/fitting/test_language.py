"""Each part of the language through a whole fit: with no starts, with `discover`, and with dirt."""

import json

import numpy as np
import pytest

import nsbl
from tests.support import assert_near, codes, shared

EDGES = "u[0] = 0\nu[7] = 0\nu[i]' = 0.5*(u[i-1] - 2*u[i] + u[i+1])"


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["bounce", "constraint", "delayed", "dose-lag", "map", "nonmem", "rod", "table"]
)
def test_the_shared_cases(name):
    folder = shared(f"cases/language/{name}")
    truth = json.loads((folder / "truth.json").read_text(encoding="utf-8"))
    result = nsbl.fit(nsbl.load(folder / "problem.toml"), draws=200)
    assert set(result.kept) == set(truth) & {*result.kept, *result.pruned}
    assert_near(result, truth, 0.7)


def refitted(true, asked, times, start, value="x", dirt=0.0, **sections):
    sensor = {"y": {"value": value, "noise": 0.005}}
    made = nsbl.Problem(equations=true, observe=sensor, initial=start, time="t")
    record = nsbl.simulate(made, {}, times=times)
    record["y"] += dirt
    return nsbl.fit(
        nsbl.Problem(equations=asked, observe={"y": value}, data=record, **sections), draws=100
    )


def test_a_law_is_discovered_between_impacts():
    event = "\nwhen x < 0: x' = -{}*x'"
    true, asked = (
        "x'' = -9.8 - 0.1*x'*abs(x')" + event.format(0.85),
        "x'' = discover(x')" + event.format("e"),
    )
    result = refitted(
        true, asked, np.linspace(0, 5, 300), {"x": 3}, parameters={"e": "uniform(0, 1)"}
    )
    assert set(result.kept) == {"x'':1", "x'':x'*abs(x')"}


def test_a_law_is_discovered_in_a_map():
    result = refitted(
        "next(x) = 3.7*x*(1 - x) + 0.003*xi",
        "next(x) = discover(x) + s*xi",
        np.arange(200),
        {"x": 0.3},
        parameters={"s": "positive"},
    )
    assert set(result.kept) == {"next(x):x", "next(x):x^2"}


@pytest.mark.slow
def test_one_law_is_discovered_for_every_cell():
    true, asked = (
        f"{EDGES} + {law} for i in 1..6" for law in ("u[i] - 0.5*u[i]^3", "discover(u[i])")
    )
    start = {"u[i]": "0.05*i^2"}
    result = refitted(true, asked, np.linspace(0, 8, 100), start, "u[3]", initial=start)
    assert set(result.kept) == {"u[i]':u[i]", "u[i]':u[i]^3"}


@pytest.mark.slow
def test_a_delay_of_several_cycles_is_found_under_hum():
    t, equation = np.linspace(0, 40, 800), "x'' = -0.2*x' - 4*x - x^3 + {}"
    true, asked = (
        equation.format("0.9*delay(x, 5.3)"),
        equation.format("candidates(x^2, delay(x, tau))"),
    )
    result = refitted(
        true, asked, t, {"x": 1}, dirt=0.05 * np.sin(31 * t), parameters={"tau": "positive"}
    )
    assert (
        result.kept == ["x'':delay(x, tau)"]
        and result.summary()["disturbances"][0]["kind"] == "tone"
    )
    assert_near(result, {"tau": 5.3, "x'':delay(x, tau)": 0.9}, 0.01)


def test_a_reset_is_not_taken_for_a_sensor_that_wraps():
    equations = "x' = (1.6 - x)/2\nwhen x > {}: x = 0.1"
    result = refitted(
        equations.format(1),
        equations.format("a"),
        np.linspace(0, 20, 400),
        {"x": 0.3},
        parameters={"a": "positive"},
    )
    assert not result.summary()["disturbances"] and not codes(result)
    assert_near(result, {"a": 1}, 0.01)


def test_a_start_that_is_inferred_on_the_floor_does_not_fall_through_it():
    t, sensor = np.linspace(0, 1, 50), {"y": {"value": "x", "noise": 0.01}}
    record = {"t": t, "y": -0.01 * np.cos(40 * t)}
    problem = nsbl.Problem(
        equations="x'' = -g\nwhen x < 0: x' = -0.5*x'",
        observe=sensor,
        parameters={"g": "positive"},
        data=record,
    )
    assert problem.log_likelihood({"g": 9.81}) > 100


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_time_of_a_jump_is_known_to_lie_between_two_readings(seed):
    t = np.arange(0, 30, 0.2)
    x = 1 + 2 * np.exp(-0.3 * t) + 2 * (t > 11.3) * np.exp(-0.3 * (t - 11.3))
    problem = nsbl.Problem(
        equations="x' = p - k*x + candidates(x^2)\nwhen t > t0: x = x + d",
        observe={"y": "x"},
        parameters={"p": "positive", "k": "positive", "t0": "positive", "d": "free"},
        data={"t": t, "y": x + np.random.default_rng(seed).normal(0, 0.03, len(t))},
    )
    result = nsbl.fit(problem, seed=seed)
    assert result.kept == codes(result) == []
    assert result.summary()["parameters"]["t0"]["interval"] == pytest.approx([11.2, 11.4], abs=0.02)


def test_a_grid_with_candidates_is_exported(tmp_path):
    t = np.linspace(0, 5, 60)
    y = t * np.exp(-t) + np.random.default_rng(0).normal(0, 0.003, len(t))
    problem = nsbl.Problem(
        equations="c[0] = 0\nc[i]' = c[i-1] + candidates(c[i], degree=2) for i in 1..2",
        observe={"y": "c[2]"},
        initial={"c[1]": 1, "c[2]": 0},
        data={"t": t, "y": y},
    )
    nsbl.fit(problem).to_problem_file(tmp_path / "grid.toml")
    assert_near(nsbl.fit(nsbl.load(tmp_path / "grid.toml")), {"k1": -1}, 0.02)


def test_a_thermostats_free_levels_are_found():
    """It heats towards 35 and cools towards 15, each at a rate of 0.05."""
    t, rise, fall = np.linspace(0, 80, 300), 20 * np.log(15 / 11), 20 * np.log(9 / 5)
    since = t % (rise + fall)
    heating, cooling = 35 - 15 * np.exp(-since / 20), 15 + 9 * np.exp((rise - since) / 20)
    read = np.where(since < rise, heating, cooling) + np.random.default_rng(0).normal(0, 0.05, 300)
    problem = nsbl.Problem(
        equations="T' = b*on - a*(T - 15)\non' = 0\nwhen T > high: on = 0\nwhen T < low: on = 1",
        observe={"y": "T"},
        initial={"on": 1},
        parameters={"a": "positive", "b": "positive", "high": "free", "low": "free"},
        data={"t": t, "y": read},
    )
    assert_near(nsbl.fit(problem, draws=200), {"a": 0.05, "b": 1, "high": 24, "low": 20}, 0.02)


def test_a_negative_delay_is_refused_by_name():
    problem = nsbl.Problem(
        equations="x' = -delay(x, tau)",
        observe={"y": {"value": "x", "noise": 1}},
        parameters={"tau": "free"},
        data={"t": np.arange(9.0), "y": np.arange(9.0)},
    )
    with pytest.raises(nsbl.InputError, match="tau: a delay cannot be -1"):
        nsbl.simulate(problem, {"tau": -1})
